"""Forwards to the new modules."""

from maskedglm.reporting.paper_table import interval_text  # noqa  # FORWARD
from maskedglm.reporting.paper_table import merged_order  # noqa  # FORWARD
