"""Forwards to the new modules."""

from maskedglm.reporting.figures import plan_plot  # noqa  # FORWARD
