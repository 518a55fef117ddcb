"""Choose the reader for a file or frame."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from maskedglm.errors import MaskedGLMError
from maskedglm.messages import Argument, Phrase
from maskedglm.tables.arrow import ArrowTable
from maskedglm.tables.delimited import DelimitedTable
from maskedglm.tables.frames import DaskTable, FrameTable
from maskedglm.tables.missing import with_missing
from maskedglm.tables.rds import RdsTable
from maskedglm.tables.sheets import WORKBOOKS, SheetTable
from maskedglm.tables.statistical import READSTAT_READERS, LabelledTable
from maskedglm.tables.table import ReadOptions, Table
from maskedglm.tables.typed_files import ParquetTable

_READERS: dict[str, Any] = {
    **dict.fromkeys([".parquet", ".pq"], ParquetTable),
    **dict.fromkeys(WORKBOOKS, SheetTable),
    **dict.fromkeys(READSTAT_READERS, LabelledTable),
    ".rds": RdsTable,
}
# The options that only some readers have a use for, and the files that those read.
_OPTION_USES = {
    "encoding": (
        (DelimitedTable, LabelledTable, RdsTable),
        "text, Stata, SPSS .sav, SAS and .rds files",
    ),
    "delimiter": ((DelimitedTable,), "text files"),
    "header_row": ((DelimitedTable, SheetTable), "text files and workbooks"),
    "last_row": ((DelimitedTable, SheetTable), "text files and workbooks"),
    "row_names": ((DelimitedTable,), "text files"),
    "sheet": ((SheetTable,), "workbooks"),
}


def existing_file(path: str | os.PathLike[str]) -> Path:
    path = Path(path).expanduser()
    if not path.is_file():
        problem = "is a folder or a stream, not a file" if path.exists() else "does not exist"
        raise MaskedGLMError(f"{path} {problem}. Check the path.")
    return path


def open_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    missing: Any = (),
    last_row: int | None = None,
    row_names: bool | None = None,
) -> Table:
    """
    Open a data file, to pass wherever a path is taken. Needed only to settle what the file leaves
    ambiguous.

    An option that the file's format has no use for is refused.

    Parameters
    ----------
    path : path
        CSV or TSV (also as .gz, .zip, .bz2 or .xz), Parquet, Excel, Stata, SPSS, SAS or .rds.
    encoding : str, optional
        The code page of a file that is not Unicode, such as "cp1250".
    delimiter : str, optional
        The character between the cells of a text file.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are stored as text.
    header_row : int, optional
        The row of column names, counting from 1.
    sheet : str, optional
        The name of a workbook's sheet.
    missing : value, list or dict, optional
        Further spellings, codes or value labels that mean missing, such as ["refused", -99]. A dict
        gives them by column.
    last_row : int, optional
        The row of the last person, counting as for `header_row`. Every row from the header down to
        it is a person, and notes or totals below it are left out.
    row_names : bool, optional
        Whether each row of a text file starts with a row name, as R's write.table writes it.

    Returns
    -------
    Table
        Its `names` are the columns, and `column_metadata(name)` gives what the file stores about
        one.
    """
    file = existing_file(path)
    if decimal not in (None, ".", ","):
        raise MaskedGLMError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    _check_encoding(encoding)
    header_row = _checked_row(header_row, "header_row")
    last_row = _checked_row(last_row, "last_row")
    if last_row is not None and last_row <= (header_row or 1):
        raise MaskedGLMError(
            Argument("last_row"),
            f" must be below the row of column names, and is {last_row}. Count from the top.",
        )
    if not isinstance(row_names, bool | None):
        raise MaskedGLMError(Argument("row_names"), f" must be true or false, not {row_names!r}.")
    layout: dict[str, Any] = {
        "header_row": header_row,
        "last_row": last_row,
        "row_names": row_names,
        "sheet": sheet,
    }
    options = ReadOptions(
        encoding, _checked_delimiter(delimiter), decimal, keep_empty_rows=True, **layout
    )
    reader = _READERS.get(file.suffix.lower(), DelimitedTable)
    _refuse_idle_options(file, reader, options)
    return with_missing(reader(file, options), missing)


def _check_encoding(encoding: str | None) -> None:
    try:
        "a".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, UnicodeError):
        raise MaskedGLMError(
            f"There is no encoding {encoding!r}. Try 'cp1252' or 'utf-16'."
        ) from None


def _checked_delimiter(delimiter: str | None) -> str | None:
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if delimiter is not None and (
        len(str(delimiter).encode()) != 1 or str(delimiter) in '"\r\n0123456789'
    ):
        raise MaskedGLMError(
            f"The delimiter must be one character, such as ';', not {delimiter!r}."
        )
    return delimiter


def _checked_row(row: Any, option: str) -> int | None:
    if row is not None and (
        isinstance(row, bool) or not isinstance(row, Real) or row < 1 or row % 1
    ):
        raise MaskedGLMError(
            Argument(option), f" must be the number of a row, counting from 1, not {row!r}."
        )
    return None if row is None else int(float(row))


def _refuse_idle_options(file: Path, reader: type, options: ReadOptions) -> None:
    for option, (readers, files) in _OPTION_USES.items():
        applies = reader in readers and (option, file.suffix.lower()) != ("encoding", ".por")
        if getattr(options, option) is not None and not applies:
            raise MaskedGLMError(
                "The option ",
                Argument(option),
                f" is for {files}, and does not apply to {file.name}. Leave it out.",
            )


def as_table(data: Any, missing: Any = None) -> Table:
    """
    Any source of rows as a table. `missing` is as for `open_table`, and adds to what an opened
    table has.
    """
    return with_missing(_as_table(data), missing)


def _as_table(data: Any) -> Table:
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame):
        return FrameTable(data)
    if isinstance(data, Mapping):
        return FrameTable(pd.DataFrame(data))
    if isinstance(data, str | os.PathLike):
        return open_table(data)
    if isinstance(data, pa.Table):
        return ArrowTable(data)
    if any(
        kind.__module__.startswith("polars.") and kind.__name__.endswith("Frame")
        for kind in type(data).__mro__
    ):
        return ArrowTable.from_polars(data)
    if hasattr(data, "to_delayed") and hasattr(data, "columns"):
        return DaskTable(data)
    raise MaskedGLMError(
        "The data must be ",
        Phrase("a pandas, polars or Dask DataFrame, an Arrow table", r="a data frame"),
        f" or a path, not a {type(data).__name__}.",
    )
