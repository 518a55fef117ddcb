from maskedglm.mechanisms.released_columns import AffineMap  # noqa: F401  # FORWARD
from maskedglm.mechanisms.released_columns import NamedColumn  # noqa: F401  # FORWARD
from maskedglm.mechanisms.released_columns import hidden_column  # noqa: F401  # FORWARD
