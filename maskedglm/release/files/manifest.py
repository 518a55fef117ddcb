from maskedglm.release.json_format import (
    from_json,  # noqa: F401  # FORWARD
    to_json,  # noqa: F401  # FORWARD
)
