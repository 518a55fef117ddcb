"""Forwards to the new modules."""

from maskedglm.schema.codebook.entries import expanded  # noqa  # FORWARD
from maskedglm.schema.codebook.entries import parents_of  # noqa  # FORWARD
