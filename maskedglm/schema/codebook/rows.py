"""Forwards to the new modules."""

from maskedglm.schema.codebook.parsing import plain_text  # noqa  # FORWARD
