"""Write a release's files."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from maskedglm.errors import MaskedGLMError
from maskedglm.escaping import csv_text
from maskedglm.mechanisms.matrix.rows import Rows
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.mechanisms.registry import mechanism_named
from maskedglm.progress import progress_bar
from maskedglm.release.files.atomic import draft
from maskedglm.release.files.manifest import to_json
from maskedglm.release.files.reading import (
    PARQUET_KEY,
    claims_to_be_release,
    csv_table,
    find_columns,
    manifest_path,
    pending_path,
    read_manifest,
)
from maskedglm.tables.labels import trimmed


def check_destination(path: Path, raw: Path | None, mechanism: str = "matrix") -> None:
    """Refuse a path that is not a release's, or that holds anything but an earlier release."""
    endings = mechanism_named(mechanism).endings
    if path.suffix.lower() not in endings:
        raise MaskedGLMError(
            f"Cannot write a {mechanism} release in the format of {path}. End its name in "
            f"{' or '.join(endings)}."
        )
    if not path.parent.is_dir():
        raise MaskedGLMError(
            f"The folder {path.parent} does not exist. Create it, or choose another."
        )
    if not path.exists():
        return
    if raw is not None and raw.exists() and path.samefile(raw):
        raise MaskedGLMError(
            f"{path} is the raw data, which a release never overwrites. Choose another name."
        )
    if not path.is_file() or (path.stat().st_size and not _holds_release(path)):
        raise MaskedGLMError(
            f"{path} exists and is not a release. It may be raw data, so it is not overwritten. "
            "Choose another name, or remove it first."
        )


def _holds_release(path: Path) -> bool:
    try:
        if path.suffix.lower() == ".parquet":
            return claims_to_be_release(path)
        if path.suffix.lower() == ".json":
            return bool(read_manifest(path))
        # A manifest may have outlived its rows, so the header must match too.
        for beside in filter(Path.exists, [manifest_path(path), pending_path(path)]):
            names = read_manifest(beside).schema.names
            table = csv_table(path, names)
            if len(find_columns(table, names)) == len(names) == len(table.names):
                return True
    except MaskedGLMError:
        pass
    return False


def write_release(path: Path, measurement: Measurement, rows: Rows | None) -> None:
    text = to_json(measurement).encode()
    try:
        if path.suffix.lower() == ".json":
            _write_text(path, text)
        elif rows is None:
            raise MaskedGLMError(
                "This release holds moments only, so it has no rows to write. Save it as .json."
            )
        elif path.suffix.lower() == ".parquet":
            _write_parquet(path, measurement, rows, text)
        else:
            _write_csv(path, measurement, rows, text)
    except OSError as error:
        raise MaskedGLMError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder and its space."
        ) from error


def _write_text(path: Path, text: bytes) -> None:
    with draft(path) as output:
        output.file.write(text)
        output.publish()


def _batches(path: Path, measurement: Measurement, rows: Rows) -> Iterator[pa.RecordBatch]:
    with progress_bar(f"Writing {path.name}", measurement.nobs) as bar:
        for block in rows.blocks():
            yield pa.record_batch(
                [pa.array(column) for column in block], names=measurement.schema.names
            )
            bar.update(len(block[0]))


def _arrow_schema(measurement: Measurement) -> pa.Schema:
    return pa.schema([(name, pa.float64()) for name in measurement.schema.names])


def _write_parquet(path: Path, measurement: Measurement, rows: Rows, text: bytes) -> None:
    schema = _arrow_schema(measurement).with_metadata({PARQUET_KEY: text})
    with draft(path) as output:
        # Noise does not compress.
        with pq.ParquetWriter(
            output.file, schema, compression="none", use_dictionary=False
        ) as writer:
            for batch in _batches(path, measurement, rows):
                writer.write_batch(batch)
        output.publish()


def _write_header(file: BinaryIO, names: Sequence[str]) -> None:
    if len({trimmed(name) for name in names}) < len(names):
        raise MaskedGLMError(
            "Two columns' names differ only in spaces, which a CSV file loses. Save as .parquet."
        )
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(map(csv_text, names))
    file.write(line.getvalue().encode())


def _write_csv(path: Path, measurement: Measurement, rows: Rows, text: bytes) -> None:
    with draft(path) as output:
        _write_header(output.file, measurement.schema.names)
        options = pyarrow.csv.WriteOptions(include_header=False, batch_size=16_384)
        for batch in _batches(path, measurement, rows):
            pyarrow.csv.write_csv(batch, output.file, options)
        output.finish()
        # Two files cannot be renamed at once. In between, a reader finds the rows' manifest under
        # this name.
        pending = pending_path(path)
        _write_text(pending, text)
        try:
            output.publish()
        except OSError:
            pending.unlink()
            raise
        pending.replace(manifest_path(path))
