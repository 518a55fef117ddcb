from maskedglm.mechanisms.released_columns import (
    parents_of,  # noqa: F401  # FORWARD
    with_terms,  # noqa: F401  # FORWARD
)
