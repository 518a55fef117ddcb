"""Forwards to the new modules."""

import sys

from maskedglm.tables import unpacking

sys.modules[__name__] = unpacking  # FORWARD
