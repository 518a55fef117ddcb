"""Stata, SPSS and SAS files, through ReadStat."""

import codecs
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from maskedglm.errors import MaskedGLMError, require
from maskedglm.tables.damage import reading
from maskedglm.tables.frames import TypedFile
from maskedglm.tables.labels import folded, plain_code, tidy_value_labels
from maskedglm.tables.table import (
    ColumnMetadata,
    ColumnType,
    ColumnTypes,
    Guess,
    Level,
    ReadOptions,
    StoredType,
    chunk_rows,
)

READSTAT_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
}
_DATE_FORMAT = re.compile(
    r"%-?(t[cCd]|d)|[AEJS]?DATE|D?TIME|TOD|HHMM|YMDHMS|YYMMDD|DDMMYY|MMDDYY|WEEKDATE|\w+8601"
)
# iconv's names, where they are not Python's.
_ICONV_NAMES = {"mac-roman": "MACINTOSH", "utf-8-sig": "UTF-8"}
_TRANSPORT_BLOCK = 80
_TRANSPORT_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(V8|  )   HEADER RECORD!{7}( *\d{1,15})")


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name
    return _ICONV_NAMES.get(
        name, name.upper().replace("ISO8859", "ISO-8859").replace("EUC_", "EUC-")
    )


def _described(meta: Any, name: str, suffix: str) -> ColumnMetadata:
    storage = meta.readstat_variable_types[name]
    stored_type: StoredType = "text" if storage == "string" else "number"
    if stored_type == "number" and _DATE_FORMAT.match(meta.original_variable_types.get(name) or ""):
        stored_type = "date"
    labels = tidy_value_labels(meta.variable_value_labels.get(name, {}))
    spans = [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, [])]
    codes: list[Level] = [plain_code(low) for low, high in spans if low == high]
    if suffix == ".dta" and stored_type != "text":
        # Stata's missing values are .a to .z, and they can have labels too.
        labels = {
            f".{code}" if isinstance(code, str) else code: label for code, label in labels.items()
        }
        codes += [code for code in labels if isinstance(code, str)]
    return ColumnMetadata(
        stored_type,
        meta.column_names_to_labels.get(name) or None,
        labels,
        missing_codes=tuple(codes),
        missing_ranges=tuple(span for span in spans if span[0] != span[1]),
        single_precision=storage == "float",
    )


def _transport_rows(path: Path, row_bytes: int) -> tuple[int | None, int]:
    """
    The number of rows, if the file states it, and how many would fit. Refuses a file that ends in
    mid-row.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        header = next(
            filter(
                None, map(_TRANSPORT_ROWS.match, iter(lambda: file.read(_TRANSPORT_BLOCK), b""))
            ),
            None,
        )
        room, leftover = divmod(size - file.tell(), max(row_bytes, 1))
        file.seek(size - leftover)
        is_whole = header and not size % _TRANSPORT_BLOCK and not file.read().strip(b" \0")
    if not (header and is_whole):
        raise MaskedGLMError(
            f"{path} ends in the middle of a row, so it is cut short or includes several tables. "
            "Copy it again, or export the one table."
        )
    return (int(header[2]) or None) if header[1] == b"V8" else None, room


class LabelledTable(TypedFile):
    described: Mapping[str, ColumnMetadata] = {}
    # In a transport file of text alone that does not state its length, the rows that its last block
    # has room for.
    room = 0

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        _, meta = self._read(metadataonly=True)
        self.described = {name: _described(meta, name, self.suffix) for name in meta.column_names}
        nobs = meta.number_rows if (meta.number_rows or 0) > 0 else None
        if self.suffix == ".xpt":
            nobs, room = _transport_rows(path, sum(meta.variable_storage_width.values()))
            if nobs is None and all(
                column.stored_type == "text" for column in self.described.values()
            ):
                self.room = room
        super().__init__(path, meta.column_names, nobs, options)

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    def _metadata(self, name: str) -> ColumnMetadata:
        return self.described.get(name, ColumnMetadata())

    def _read(self, **arguments: Any) -> tuple[pd.DataFrame, Any]:
        library = require("pyreadstat", "labelled", "Reading Stata, SPSS and SAS files")
        if self.options.encoding:
            arguments["encoding"] = _iconv_name(self.options.encoding)
        if self.suffix in (".sav", ".zsav"):
            arguments["user_missing"] = True
        with reading(self.path, f"a {self.suffix} file"):
            return getattr(library, READSTAT_READERS[self.suffix])(str(self.path), **arguments)

    def _declares_missing_letter(self, name: str, levels: ColumnType) -> bool:
        metadata = self._metadata(name)
        if self.suffix != ".dta" or not isinstance(levels, tuple):
            return False
        names = [
            *metadata.missing_codes,
            *(metadata.value_labels[code] for code in metadata.missing_codes),
        ]
        return not set(map(folded, names)).isdisjoint(map(folded, levels))

    def frames(self, wanted: ColumnTypes) -> Iterator[pd.DataFrame]:
        # Large steps, because ReadStat reaches a row of a compressed file by reading up to it.
        step = 3 * chunk_rows(len(wanted))
        lettered = [
            name for name, levels in wanted.items() if self._declares_missing_letter(name, levels)
        ]
        for start in count(0, step):
            frame, _ = self._read(usecols=list(wanted), row_offset=start, row_limit=step)
            if len(frame) < step and start + len(frame) < self.room:
                cause = (
                    f"{self.path} has only text columns, and ends in blanks that may or may not be "
                    "people."
                )
                self.report(
                    Guess(cause, "Add a numeric column, or export it as CSV or as version 8.", True)
                )
            if frame.empty:
                return
            if lettered:
                codes, _ = self._read(
                    usecols=lettered, row_offset=start, row_limit=step, user_missing=True
                )
                for name in lettered:
                    frame[name] = codes[name].map(self._labelled_letters(name))
            yield frame
            if len(frame) < step:
                return

    def _labelled_letters(self, name: str) -> Callable[[Any], Any]:
        letters = {str(code)[1:]: code for code in self._metadata(name).missing_codes}
        return lambda code: letters.get(code) if isinstance(code, str) else code
