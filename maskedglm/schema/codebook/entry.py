"""Forwards to the new modules."""

from maskedglm.schema.codebook.entries import Entry  # noqa  # FORWARD
from maskedglm.schema.codebook.entries import Mistake  # noqa  # FORWARD
from maskedglm.schema.codebook.entries import refusal  # noqa  # FORWARD
