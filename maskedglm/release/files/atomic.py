from maskedglm.release.atomic import draft  # noqa: F401  # FORWARD
