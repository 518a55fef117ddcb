from maskedglm.mechanisms.released_columns import (
    AffineMap,  # noqa: F401  # FORWARD
    NamedColumn,  # noqa: F401  # FORWARD
    hidden_column,  # noqa: F401  # FORWARD
)
