"""Forwards to the new modules."""

from maskedglm.reporting.figures import curve_plot  # noqa  # FORWARD
from maskedglm.reporting.figures import points_plot  # noqa  # FORWARD
