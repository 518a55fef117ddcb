"""Parquet, Stata, SPSS and SAS files."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from maskedglm.errors import MaskedGLMError, require
from maskedglm.tables.frames import TypedFile
from maskedglm.tables.labels import labels_make_a_factor, with_value_labels
from maskedglm.tables.table import ColumnTypes, ReadOptions, chunk_rows

READSTAT_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
}


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Word a reader's failure. The libraries raise many types for a damaged file."""
    try:
        yield
    except (MaskedGLMError, MemoryError):
        raise
    except Exception as error:
        raise MaskedGLMError(
            f"{path} cannot be read as {kind}: it is damaged, cut short or of another format ({error}). "
            "Copy or export it again."
        ) from error


class ParquetTable(TypedFile):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        with reading(path, "Parquet"), pq.ParquetFile(path) as file:
            names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
            self.metadata = file.schema_arrow.metadata or {}
            super().__init__(path, names, file.metadata.num_rows, options)

    def frames(self, wanted: ColumnTypes) -> Iterator[pd.DataFrame]:
        # With these settings memory does not grow with the size of the file or of its row groups.
        with reading(self.path, "Parquet"), pq.ParquetFile(self.path, buffer_size=2**18, pre_buffer=False) as file:
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(chunk_rows(len(wanted)), [group], list(wanted), use_threads=False):
                    yield batch.to_pandas(ignore_metadata=True, split_blocks=True, use_threads=False)


class LabelledTable(TypedFile):
    """Stata, SPSS and SAS, through ReadStat, which makes user-defined missing values missing."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.encoding = path, options.encoding
        _, meta = self._read(metadataonly=True)
        self.value_labels = meta.variable_value_labels
        super().__init__(path, meta.column_names, meta.number_rows, options)

    def _read(self, **arguments: Any) -> tuple[pd.DataFrame, Any]:
        library = require("pyreadstat", "labelled", "Reading Stata, SPSS and SAS files")
        suffix = self.path.suffix.lower()
        if self.encoding and suffix != ".por":
            arguments["encoding"] = self.encoding
        with reading(self.path, f"a {suffix} file"):
            return getattr(library, READSTAT_READERS[suffix])(str(self.path), **arguments)

    def frames(self, wanted: ColumnTypes) -> Iterator[pd.DataFrame]:
        # Large steps, because ReadStat reaches a row of a compressed file by reading up to it.
        step = 3 * chunk_rows(len(wanted))
        factors: list[str] = []
        for start in count(0, step):
            frame, _ = self._read(usecols=list(wanted), row_offset=start, row_limit=step)
            if frame.empty:
                return
            if start == 0:
                labelled = wanted.keys() & self.value_labels.keys()
                factors = [n for n in labelled if labels_make_a_factor(frame[n], self.value_labels[n], wanted[n])]
            for name in factors:
                frame[name] = with_value_labels(frame[name], self.value_labels[name], wanted[name])
            yield frame
            if len(frame) < step:
                return
