from maskedglm.mechanisms.measurement import Description  # noqa: F401  # FORWARD
