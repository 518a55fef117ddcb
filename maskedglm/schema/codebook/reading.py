"""Forwards to the new modules."""

from maskedglm.schema.codebook.parsing import read_codebook  # noqa  # FORWARD
