"""Forwards to the new modules."""

from maskedglm.schema.declarations import declare  # noqa  # FORWARD
