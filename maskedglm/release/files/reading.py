from maskedglm.release.storage import checked_rows  # noqa: F401  # FORWARD
from maskedglm.release.storage import claims_to_be_release  # noqa: F401  # FORWARD
from maskedglm.release.storage import manifest_path  # noqa: F401  # FORWARD
