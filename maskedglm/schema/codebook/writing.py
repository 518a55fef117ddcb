"""Forwards to the new modules."""

from maskedglm.schema.codebook.entries import csv_bytes  # noqa  # FORWARD
