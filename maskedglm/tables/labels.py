"""Forwards to the new modules."""

from maskedglm.tables.levels import Labels  # noqa  # FORWARD
from maskedglm.tables.levels import LevelIndex  # noqa  # FORWARD
from maskedglm.tables.levels import MISSING_SPELLINGS  # noqa  # FORWARD
from maskedglm.tables.levels import find_level  # noqa  # FORWARD
from maskedglm.tables.levels import folded  # noqa  # FORWARD
from maskedglm.tables.levels import is_number  # noqa  # FORWARD
from maskedglm.tables.levels import level_names  # noqa  # FORWARD
from maskedglm.tables.levels import plain_code  # noqa  # FORWARD
from maskedglm.tables.levels import sort_key  # noqa  # FORWARD
from maskedglm.tables.levels import trimmed  # noqa  # FORWARD
