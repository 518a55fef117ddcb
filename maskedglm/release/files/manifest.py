"""Everything in a release but its rows, as JSON. docs/release-format.md describes the fields."""

import json
from dataclasses import replace
from typing import Any

from maskedglm.errors import MaskedGLMError
from maskedglm.limits import (
    MAX_COLUMNS,
    MAX_LEVELS,
    MAX_MANIFEST_BYTES,
    MAX_MANIFEST_CONTAINERS,
    MAX_MANIFEST_VALUES,
    MAX_ROWS,
)
from maskedglm.mechanisms.measurement import Measurement, demand
from maskedglm.mechanisms.registry import MECHANISMS
from maskedglm.schema.declarations import checked_bounds, declared_factor
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Caption, Variable
from maskedglm.version import __version__

FORMAT = "maskedglm-release"
FORMAT_VERSION = max(kind.measurement_type.format_version for kind in MECHANISMS.values())


def check_manifest_size(size: int, origin: object) -> None:
    if size > MAX_MANIFEST_BYTES:
        raise MaskedGLMError(
            f"{origin} has {size:,} bytes, and a manifest is limited to "
            f"{MAX_MANIFEST_BYTES // 2**20} MB. Check that it is the right file."
        )


def _check_contents(text: bytes, origin: object) -> None:
    """Parsed JSON can take thirty times its size, so count what it would make first."""
    check_manifest_size(len(text), origin)
    if (
        text.count(b"{") + text.count(b"[") > MAX_MANIFEST_CONTAINERS
        or text.count(b",") > MAX_MANIFEST_VALUES
    ):
        raise MaskedGLMError(
            f"{origin} is over the limit for a manifest, of {MAX_MANIFEST_CONTAINERS:,} lists and "
            f"objects and {MAX_MANIFEST_VALUES:,} values. Check that it is the right file."
        )


def to_json(measurement: Measurement) -> str:
    content = {
        "format": FORMAT,
        "format_version": measurement.format_version,
        "mechanism": measurement.mechanism,
        "written_by": f"maskedglm {__version__}",
        "notes": measurement.notes(),
        "nobs": measurement.nobs,
        "variables": [
            _variable_record(variable) for variable in measurement.schema.variables.values()
        ],
        "terms": [_term_record(measurement.schema, term) for term in measurement.schema.terms],
        **measurement.to_record(),
    }
    return json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def from_json(text: str | bytes, origin: object) -> Measurement:
    _check_contents(text.encode() if isinstance(text, str) else text, origin)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError, MemoryError) as error:
        raise MaskedGLMError(
            f"The manifest in {origin} is damaged or cut short ({error}). Copy it again."
        ) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise MaskedGLMError(f"{origin} is not a maskedglm release or manifest. Check the path.")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise MaskedGLMError(
            f"{origin} has format version {version}, which is newer than this maskedglm reads "
            f"(version {FORMAT_VERSION}). Upgrade maskedglm."
        )
    try:
        return _parse(content)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        reason = (
            f"the field {error} is missing"
            if isinstance(error, KeyError)
            else str(error).rstrip(".")
        )
        raise MaskedGLMError(
            f"The manifest in {origin} is damaged: {reason}. Ask the custodian for a copy."
        ) from None


def _variable_record(variable: Variable) -> dict[str, Any]:
    always = {
        key: getattr(variable, key)
        for key in ("name", "kind", "bounds", "levels", "ordered", "released")
    }
    return always | {
        key: value for key in ("codes", "label", "unit") if (value := getattr(variable, key))
    }


def _term_record(schema: Schema, term: str) -> dict[str, Any]:
    caption = schema.captions.get(term, Caption())._asdict()
    return {"term": term, "bounds": schema.terms[term]} | {
        key: text for key, text in caption.items() if text
    }


def _caption(entry: dict[str, Any]) -> Caption:
    caption = Caption(entry.get("label"), entry.get("unit"))
    demand(all(isinstance(text, str | None) for text in caption), "a label or unit is not text")
    return caption


def _variable(entry: dict[str, Any]) -> Variable:
    name, kind = entry["name"], entry["kind"]
    demand(
        isinstance(name, str) and kind in ("numeric", "binary", "factor"),
        "a variable has no name or kind",
    )
    label, unit = _caption(entry)
    variable = Variable(
        name, kind, None if entry["bounds"] is None else checked_bounds(name, entry["bounds"])
    )
    if kind == "factor":
        levels = (
            dict(zip(entry["codes"], entry["levels"], strict=True))
            if "codes" in entry
            else entry["levels"]
        )
        variable = declared_factor(name, levels)
    return replace(
        variable,
        ordered=bool(entry["ordered"]),
        released=bool(entry["released"]),
        label=label,
        unit=unit,
    )


def _schema(content: dict[str, Any]) -> Schema:
    entries = content["variables"]
    # Beside the released variables there may be others, which only terms use.
    demand(
        0 < len(entries) <= 2 * MAX_COLUMNS,
        f"it has no variables, or more than the limit of {MAX_COLUMNS:,}",
    )
    demand(
        sum(len(entry["levels"]) for entry in entries) <= 40 * MAX_LEVELS,
        "its levels are over the limit",
    )
    demand(len({entry["name"] for entry in entries}) == len(entries), "two variables have one name")
    terms = {
        entry["term"]: None
        if entry["bounds"] is None
        else checked_bounds(entry["term"], entry["bounds"])
        for entry in content["terms"]
    }
    return Schema(
        map(_variable, entries),
        terms,
        {entry["term"]: _caption(entry) for entry in content["terms"]},
    )


def _parse(content: dict[str, Any]) -> Measurement:
    # Files from before there were two mechanisms do not name theirs.
    name, nobs = content.get("mechanism", "matrix"), content["nobs"]
    demand(name in MECHANISMS, "its mechanism is unknown")
    kind = MECHANISMS[name].measurement_type
    demand(content["format_version"] == kind.format_version, "its format version is unknown")
    demand(
        isinstance(nobs, int) and 1 < nobs <= MAX_ROWS,
        f"nobs is not a number of rows, up to {MAX_ROWS:,}",
    )
    return kind.from_record(_schema(content), content)
