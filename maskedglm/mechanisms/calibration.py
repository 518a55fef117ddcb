from maskedglm.mechanisms.guarantee import epsilon_for  # noqa: F401  # FORWARD
from maskedglm.mechanisms.guarantee import mu_for  # noqa: F401  # FORWARD
