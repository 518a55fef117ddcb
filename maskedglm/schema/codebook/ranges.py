"""Forwards to the new modules."""

from maskedglm.schema.codebook.notation import number_text  # noqa  # FORWARD
