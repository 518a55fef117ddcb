from maskedglm.release.json_format import from_json  # noqa: F401  # FORWARD
from maskedglm.release.json_format import to_json  # noqa: F401  # FORWARD
