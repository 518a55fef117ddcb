from maskedglm.release.storage import check_destination  # noqa: F401  # FORWARD
