"""Releases, as the plain lists that R keeps."""

from dataclasses import asdict
from functools import lru_cache

import maskedglm as mg
from maskedglm.formulas.interpreter import Factor
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.r.frames import frame_table
from maskedglm.r.wire import Packet, r_text
from maskedglm.r.wording import r_wording
from maskedglm.release.files.manifest import from_json, to_json
from maskedglm.release.files.reading import checked_rows
from maskedglm.release.release import Release


@lru_cache(maxsize=4)
def _measurement(manifest: str) -> Measurement:
    """Laws are cached by their measurement, so one text must give one object."""
    return from_json(manifest, "the release")


def release_from_r(message: Packet) -> Release:
    """R code can edit a release's rows, so they are checked as a file's are."""
    if "path" in message:
        return mg.read_release(message["path"])
    measurement = _measurement(message["manifest"])
    if message["rows"] is None:
        return Release(measurement, None)
    return Release(
        measurement, checked_rows(measurement, frame_table(message["rows"]), "The release")
    )


def release_for_r(release: Release) -> Packet:
    description = release.describe()
    return {
        "data": release.data if release.has_rows else None,
        "mechanism": release.mechanism,
        "nobs": release.nobs,
        "columns": list(description.table.index),
        "sigma": release.sigma.to_dict(),
        **{
            name: value
            for name, value in asdict(release.measurement.guarantee).items()
            if name != "levels_from_data"
        },
        "variables": variables_for_r(release.measurement),
        "heading": r_wording(description.heading),
        "statistics": description.table,
        "shares": description.shares.reset_index().astype({"level": object}),
        "missing": description.missing.to_dict(),
        "correlations": description.corr.to_numpy(),
        "manifest": to_json(release.measurement),
    }


def variables_for_r(measurement: Measurement) -> Packet:
    return {
        name: {
            "levels": [r_text(level) for level in variable.levels],
            "ordered": variable.ordered,
            "logical": variable.kind == "factor" and Factor.of(variable).is_truth,
            "released": variable.released,
            "label": variable.label,
            "unit": variable.unit,
        }
        for name, variable in measurement.schema.variables.items()
    }


def read(request: Packet) -> Packet:
    return release_for_r(mg.read_release(request["path"]))


def write(request: Packet) -> None:
    release_from_r(request["release"]).save(request["path"])


def pool(request: Packet) -> Packet:
    return release_for_r(mg.pool(list(map(release_from_r, request["releases"])), request["people"]))
