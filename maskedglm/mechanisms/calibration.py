from maskedglm.mechanisms.guarantee import (
    epsilon_for,  # noqa: F401  # FORWARD
    mu_for,  # noqa: F401  # FORWARD
)
