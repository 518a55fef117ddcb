from maskedglm.mechanisms.matrix.masked_moments import MatrixMeasurement  # noqa: F401  # FORWARD
