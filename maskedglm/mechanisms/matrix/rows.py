from maskedglm.mechanisms.masked_rows import DrawnRows  # noqa: F401  # FORWARD
from maskedglm.mechanisms.masked_rows import MemoryRows  # noqa: F401  # FORWARD
from maskedglm.mechanisms.masked_rows import Rows  # noqa: F401  # FORWARD
from maskedglm.mechanisms.masked_rows import TableRows  # noqa: F401  # FORWARD
