"""Open a release's files, and check that its rows are the ones that its manifest describes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from maskedglm.errors import MaskedGLMError, listing
from maskedglm.escaping import csv_text
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement
from maskedglm.mechanisms.matrix.rows import Rows, TableRows
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.messages import Blank, Call
from maskedglm.moments import Moments
from maskedglm.release.files.manifest import check_manifest_size, from_json
from maskedglm.tables.delimited import DelimitedTable
from maskedglm.tables.labels import trimmed
from maskedglm.tables.table import ReadOptions, Table
from maskedglm.tables.typed_files import ParquetTable

PARQUET_KEY = b"maskedglm"
# How far the rows' moments may be from the manifest's, in standard deviations.
_TOLERANCE = 1e-7


def manifest_path(path: Path) -> Path:
    return path.with_name(path.name + ".manifest.json")


def pending_path(path: Path) -> Path:
    """Where a CSV's new manifest waits while the rows are replaced."""
    return path.with_name(path.name + ".manifest.pending")


def read_manifest(path: Path) -> Measurement:
    check_manifest_size(path.stat().st_size, path)
    return from_json(path.read_bytes(), path)


def claims_to_be_release(path: Path) -> bool:
    """Whether a file has a manifest, sound or not."""
    if path.suffix.lower() == ".parquet":
        return PARQUET_KEY in ParquetTable(path, ReadOptions()).metadata
    return (
        path.suffix.lower() == ".json"
        or manifest_path(path).exists()
        or pending_path(path).exists()
    )


def open_release(path: Path) -> tuple[Measurement, Rows | None]:
    if not claims_to_be_release(path):
        place = (
            "inside it"
            if path.suffix.lower() == ".parquet"
            else f"beside it ({manifest_path(path).name})"
        )
        raise MaskedGLMError(
            f"{path} has no manifest {place}, so it is not a release, or its manifest was lost. "
            "Ask the custodian for the manifest. For rows that were masked elsewhere, give their "
            "noise: ",
            Call("logit", Blank("formula"), Blank("path"), sigma=...),
            ".",
        )
    if path.suffix.lower() == ".json":
        return read_manifest(path), None
    if path.suffix.lower() == ".parquet":
        table = ParquetTable(path, ReadOptions())
        return _with_rows(from_json(table.metadata[PARQUET_KEY], path), table)
    if pending_path(path).exists():
        # A save was cut off between its two renames. The rows match one of the two manifests.
        try:
            return _with_csv_rows(read_manifest(pending_path(path)), path)
        except MaskedGLMError:
            if not manifest_path(path).exists():
                raise
    return _with_csv_rows(read_manifest(manifest_path(path)), path)


def find_columns(table: Table, names: Sequence[str]) -> dict[str, str]:
    """
    The table's spelling of each column that it has. A spreadsheet may drop a protective apostrophe.
    """
    present = set(table.names)
    spellings = {name: [name, trimmed(csv_text(name)), trimmed(name)] for name in names}
    return {
        name: found[0] for name in names if (found := [s for s in spellings[name] if s in present])
    }


def csv_table(path: Path, names: Sequence[str]) -> Table:
    """A release's CSV as written, or as a spreadsheet saved it again."""
    table = DelimitedTable(path, ReadOptions(delimiter=",", decimal=".", header_row=1))
    as_written = len(names) > 1 and len(find_columns(table, names)) == len(names)
    return DelimitedTable(
        path, ReadOptions(delimiter=",", header_row=1) if as_written else ReadOptions()
    )


def _with_csv_rows(manifest: Measurement, path: Path) -> tuple[Measurement, Rows]:
    return _with_rows(manifest, csv_table(path, manifest.schema.names))


def _with_rows(manifest: Measurement, table: Table) -> tuple[Measurement, Rows]:
    return manifest, checked_rows(manifest, table, str(table.path))


def checked_rows(measurement: Measurement, table: Table, origin: str) -> Rows:
    if not isinstance(measurement, MatrixMeasurement):
        raise MaskedGLMError(
            f"The manifest of {origin} is that of a release with no rows. Open it on its own."
        )
    names, stated = measurement.schema.names, measurement.moments
    columns = find_columns(table, names)
    if lost := [name for name in names if name not in columns]:
        raise MaskedGLMError(
            f"{origin} is missing the column {listing(lost)}. Use the release as it was written."
        )
    table.check(columns.values())
    keep = table.path is not None
    moments, rows = TableRows(table, dict.fromkeys(columns.values(), "number")).scan(keep)
    if moments.nobs != stated.nobs:
        raise MaskedGLMError(
            f"{origin} has {moments.nobs:,} rows, but its manifest says {stated.nobs:,}: rows are "
            f"{'missing' if moments.nobs < stated.nobs else 'extra'}. Masked rows mean something "
            "only all together. Use the release as it was written."
        )
    if gaps := [
        name for name, mean in zip(names, moments.mean, strict=True) if not np.isfinite(mean)
    ]:
        raise MaskedGLMError(
            f"{origin} has missing cells in {listing(gaps)}. Use the release as it was written."
        )
    if changed := [
        name for name, same in zip(names, _agree(moments, stated), strict=True) if not same
    ]:
        raise MaskedGLMError(
            f"The values of {listing(changed)} in {origin} do not match its manifest: they were "
            "edited, lost precision by rounding, or belong to another release. Use the release as "
            "it was written, or open its manifest alone, which holds the exact moments."
        )
    return rows


def _agree(found: Moments, stated: Moments) -> list[bool]:
    """
    By column, whether two sets of moments are equal to within the digits that a spreadsheet keeps.
    """
    spread = np.sqrt(np.diag(stated.covariance).clip(0))
    slack = _TOLERANCE * spread + 1e-14 * np.abs(stated.mean)
    close = np.abs(found.covariance - stated.covariance) <= np.outer(
        slack, spread + slack
    ) + np.outer(spread, slack)
    alone = np.diag(close) & (np.abs(found.mean - stated.mean) <= slack)
    return (close.all(axis=0) if alone.all() else alone).tolist()
