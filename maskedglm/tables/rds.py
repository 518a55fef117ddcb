"""Data frames saved by R. The format cannot be read in parts. No R code is run."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.errors import MaskedGLMError
from maskedglm.tables.damage import reading
from maskedglm.tables.frames import TypedFile
from maskedglm.tables.labels import plain_code, tidy_value_labels
from maskedglm.tables.r_values import RValue, read_rds
from maskedglm.tables.table import ColumnMetadata, ColumnTypes, ReadOptions, StoredType

_KIND = "an .rds file"
_STORED_TYPES: dict[str, StoredType] = {
    "LGL": "boolean",
    "INT": "number",
    "REAL": "number",
    "STR": "text",
}
_DATES = {"Date", "POSIXt", "POSIXct", "POSIXlt"}
# Classes whose stored values mean what they say, or are decoded here. Any other may hide anything
# in them.
_KNOWN_CLASSES = {
    *(
        "factor",
        "ordered",
        "integer64",
        "haven_labelled",
        "haven_labelled_spss",
        "labelled",
        "labelled_spss",
    ),
    *(
        "vctrs_vctr",
        "double",
        "numeric",
        "integer",
        "logical",
        "character",
        "matrix",
        "array",
        "AsIs",
        "avector",
    ),
    *("difftime", "hms", "units", "ts", "table", "impute", "glue", "noquote"),
}
_INTEGER64_NA = np.iinfo(np.int64).min


class _NamedColumns(dict[str, Any]):
    """Columns that are already decoded, as fits pickled by version 0.1 hold them."""


def _stored_type(column: RValue) -> StoredType:
    classes = set(column.texts("class"))
    if classes & _DATES:
        return "date"
    if classes - _KNOWN_CLASSES or any(size != 1 for size in column.listed("dim")[1:]):
        return "other"
    return "category" if "factor" in classes else _STORED_TYPES.get(column.kind, "other")


def _described(column: RValue) -> ColumnMetadata:
    label = column.texts("label")
    metadata = ColumnMetadata(_stored_type(column), label[0] if len(label) == 1 else None)
    if metadata.stored_type == "category":
        levels = tuple(
            dict.fromkeys(level for level in column.texts("levels") if level is not None)
        )
        return replace(metadata, categories=levels, ordered="ordered" in column.texts("class"))
    if metadata.stored_type not in ("number", "text"):
        return metadata
    labels = column.attributes.get("labels")
    names = labels.texts("names") if labels else []
    span = column.listed("na_range")
    return replace(
        metadata,
        value_labels=tidy_value_labels(
            dict(zip(column.listed("labels"), names, strict=True)) if names else {}
        ),
        missing_codes=tuple(
            plain_code(code) for code in column.listed("na_values") if not pd.isna(code)
        ),
        missing_ranges=((span[0], span[1]),) if len(span) == 2 else (),
    )


def _values(column: RValue, metadata: ColumnMetadata) -> Any:
    values = column.values()
    if metadata.stored_type == "category":
        # A level that is NA, as addNA() makes, stays missing.
        place = {level: position for position, level in enumerate(metadata.categories)}
        places = np.array([-1, *(place.get(level, -1) for level in column.texts("levels"))])
        codes = places[np.nan_to_num(values).astype(np.intp)]
        return pd.Categorical.from_codes(codes, list(metadata.categories), metadata.ordered)
    if "integer64" in column.texts("class"):
        whole = values.view(np.int64)
        return np.where(whole == _INTEGER64_NA, np.nan, whole)
    return pd.arrays.BooleanArray(values == 1, np.isnan(values)) if column.kind == "LGL" else values


class RdsTable(TypedFile):
    """
    A column is decoded only when it is asked for, so an odd one that is left out does no harm.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        with reading(path, _KIND):
            frame = read_rds(path, options.encoding)
            if frame.kind != "VEC" or "data.frame" not in frame.texts("class"):
                raise MaskedGLMError(
                    f"{path} does not include a data frame. Save one with saveRDS(data, file)."
                )
            names = [name or "" for name in frame.texts("names")]
            self.columns = dict(zip(names, frame.values(), strict=True))
            self.ordered = frozenset(
                name for name in names if "ordered" in self.columns[name].texts("class")
            )
        super().__init__(path, names, None, options)

    def _metadata(self, name: str) -> ColumnMetadata:
        if isinstance(self.columns, _NamedColumns):
            return ColumnMetadata()
        with reading(self.path, _KIND):
            return _described(self.columns[name])

    def _series(self, name: str) -> pd.Series:
        column, metadata = self.columns[name], self._metadata(name)
        if isinstance(self.columns, _NamedColumns):
            return pd.Series(column)
        if metadata.stored_type in ("date", "other"):
            kind = (column.texts("class") or ["matrix" if column.listed("dim") else "list"])[0]
            raise MaskedGLMError(
                f"Column {name!r} is of class {kind}, which is neither numbers nor labels. Convert "
                "it first in R (a date to a year or an age, say, or with as.numeric()), or leave "
                "it out."
            )
        return pd.Series(_values(column, metadata))

    def frames(self, wanted: ColumnTypes) -> Iterator[pd.DataFrame]:
        with reading(self.path, _KIND):
            columns = {name: self._series(name) for name in wanted}
            if len(set(map(len, columns.values()))) > 1:
                raise ValueError("its columns differ in length")
        yield pd.DataFrame(columns, copy=False)
