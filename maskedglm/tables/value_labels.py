"""Forwards to the new modules."""

from maskedglm.tables.levels import codes_named  # noqa  # FORWARD
