"""Everything in a release but its rows, as JSON. docs/release-format.md describes the fields."""

import json
from typing import Any

from maskedglm.errors import MaskedGLMError
from maskedglm.limits import MAX_MANIFEST_BYTES
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement
from maskedglm.mechanisms.measurement import demand
from maskedglm.schema.declarations import checked_bounds, declared_factor
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Variable
from maskedglm.version import __version__

FORMAT = "maskedglm-release"
FORMAT_VERSION = 1


def check_manifest_size(size: int, origin: object) -> None:
    if size > MAX_MANIFEST_BYTES:
        raise MaskedGLMError(
            f"{origin} has {size:,} bytes, and a manifest is limited to {MAX_MANIFEST_BYTES // 2**20} MB. "
            "Check that it is the right file."
        )


def to_json(measurement: MatrixMeasurement) -> str:
    fields = ("name", "kind", "bounds", "levels", "ordered", "released")
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"maskedglm {__version__}",
        "nobs": measurement.nobs,
        "variables": [{key: getattr(v, key) for key in fields} for v in measurement.schema.variables.values()],
        "terms": [{"term": term, "bounds": bounds} for term, bounds in measurement.schema.terms.items()],
        **measurement.to_record(),
    }
    return json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def from_json(text: str | bytes, origin: object) -> MatrixMeasurement:
    check_manifest_size(len(text), origin)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise MaskedGLMError(f"The manifest in {origin} is damaged or cut short ({error}). Copy it again.") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise MaskedGLMError(f"{origin} is not a maskedglm release or manifest. Check the path.")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise MaskedGLMError(
            f"{origin} has format version {version}, which is newer than this maskedglm reads (version "
            f"{FORMAT_VERSION}). Upgrade maskedglm."
        )
    try:
        return _parse(content)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        reason = f"the field {error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise MaskedGLMError(f"The manifest in {origin} is damaged: {reason}. Ask the holder for a copy.") from None


def _variable(entry: dict[str, Any]) -> Variable:
    name, kind = entry["name"], entry["kind"]
    demand(isinstance(name, str) and kind in ("numeric", "binary", "factor"), "a variable has no name or kind")
    levels = declared_factor(name, entry["levels"]).levels if kind == "factor" else ()
    bounds = None if entry["bounds"] is None else checked_bounds(name, entry["bounds"])
    return Variable(name, kind, bounds, levels, bool(entry["ordered"]), bool(entry["released"]))


def _parse(content: dict[str, Any]) -> MatrixMeasurement:
    demand(content["format_version"] == FORMAT_VERSION, "its format version is unknown")
    terms = {
        entry["term"]: None if entry["bounds"] is None else checked_bounds(entry["term"], entry["bounds"])
        for entry in content["terms"]
    }
    schema = Schema(map(_variable, content["variables"]), terms)
    demand(isinstance(content["nobs"], int) and 1 < content["nobs"] < 2**63, "nobs is not a number of rows")
    return MatrixMeasurement.from_record(schema, content)
