"""Data frames saved by R. The format cannot be read in parts. No R code is run."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.errors import MaskedGLMError, require
from maskedglm.tables.frames import TypedFile
from maskedglm.tables.labels import labelled_column
from maskedglm.tables.table import ColumnTypes, ReadOptions
from maskedglm.tables.typed_files import reading


class _NamedColumns(dict[str, Any]):
    pass


def _named_columns(columns: Mapping[str, Any], _: object) -> _NamedColumns:
    return _NamedColumns({str(name): column for name, column in columns.items()})


def _read(path: Path, encoding: str | None) -> Any:
    rdata = require("rdata", "rds", "Reading .rds files")

    class Converter(rdata.conversion.SimpleConverter):  # type: ignore[name-defined]
        def _convert_next(self, data: Any) -> Any:
            """rdata drops the names of a character vector, and they are haven's labels for text."""
            value = super()._convert_next(data)
            if isinstance(value, np.ndarray) and value.dtype.kind in "OU" and getattr(data, "attributes", None):
                names = rdata.conversion.convert_attrs(data, self._convert_next).get("names")
                return value if names is None else pd.Series(value, names)
            return value

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": _named_columns}
    constructors |= dict.fromkeys(["haven_labelled", "haven_labelled_spss"], lambda *parts: parts)
    constructors |= dict.fromkeys(["Date", "POSIXct"], lambda values, _: pd.to_datetime(values, unit="s"))
    with reading(path, "an .rds file"), warnings.catch_warnings():
        # rdata warns of each class that it passes over, such as a tibble's.
        warnings.simplefilter("ignore")
        converter = Converter(constructors, default_encoding=encoding or "utf8")
        return converter.convert(rdata.parser.parse_file(path, extension=".rds"))


def _series(values: Any) -> pd.Series:
    if np.ma.isMaskedArray(values):
        return pd.Series(values.data).convert_dtypes().mask(np.ma.getmaskarray(values))
    return pd.Series(values).reset_index(drop=True)


def _value_labels(named_codes: Any) -> dict[Any, str]:
    """From a named R vector, which arrives as a Series of text or an xarray of numbers."""
    if not hasattr(named_codes, "values"):
        return {}
    series = named_codes if isinstance(named_codes, pd.Series) else named_codes.to_series()
    return {code: label for label, code in series.items()}


class RdsTable(TypedFile):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.columns = _read(path, options.encoding)
        if not isinstance(self.columns, _NamedColumns):
            raise MaskedGLMError(f"{path} does not hold a data frame. Save one with saveRDS(data, file).")
        super().__init__(path, self.columns, None, options)

    def frames(self, wanted: ColumnTypes) -> Iterator[pd.DataFrame]:
        frame = {}
        for name, hint in wanted.items():
            column = self.columns[name]
            if isinstance(column, tuple):
                values, attributes = column
                missing = attributes.get("na_values", ()), attributes.get("na_range", ())
                frame[name] = labelled_column(_series(values), _value_labels(attributes.get("labels")), *missing, hint)
            else:
                frame[name] = _series(column)
        yield pd.DataFrame(frame)
