from maskedglm.release.masking import Guesses  # noqa: F401  # FORWARD
