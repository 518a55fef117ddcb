from maskedglm.mechanisms.masked_rows import (
    DrawnRows,  # noqa: F401  # FORWARD
    MemoryRows,  # noqa: F401  # FORWARD
    Rows,  # noqa: F401  # FORWARD
    TableRows,  # noqa: F401  # FORWARD
)
