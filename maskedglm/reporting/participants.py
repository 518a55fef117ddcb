"""Forwards to the new modules."""

from maskedglm.reporting.table_one_rows import lay_out  # noqa  # FORWARD
