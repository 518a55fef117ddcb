from maskedglm.release.storage import (
    checked_rows,  # noqa: F401  # FORWARD
    claims_to_be_release,  # noqa: F401  # FORWARD
    manifest_path,  # noqa: F401  # FORWARD
)
