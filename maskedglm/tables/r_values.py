"""R's vectors and their attributes, from the tree that rdata parses out of an .rds file."""

import io
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from maskedglm.errors import MaskedGLMError, require
from maskedglm.tables.compression import decompressed
from maskedglm.tables.damage import check_expansion
from maskedglm.tables.table import reading_option

# The bits by which R marks the encoding of a string.
_LATIN1, _UTF8 = 1 << 2, 1 << 3
# rdata takes a hundred times longer over a string than over a number.
_STRING_START, _MANY_STRINGS = b"\x00\x09\x00\x00\x00", 500_000


def _kind(node: Any) -> str:
    return str(node.info.type.name)


def _resolved(node: Any) -> Any:
    return node.referenced_object if _kind(node) == "REF" else node


def _symbol(node: Any) -> str:
    return str(_resolved(node).value.value.decode(errors="replace"))


class RValue:
    """
    One R object. R stores some vectors in a short form, such as 1:n, and these are expanded only on
    demand.
    """

    def __init__(self, node: Any, path: Path, encoding: str) -> None:
        self.node = _resolved(node)
        self.path = path
        self.encoding = encoding
        self.short_form = (
            _symbol(self.node.value[0].value[0]) if _kind(self.node) == "ALTREP" else ""
        )

    def _child(self, node: Any) -> "RValue":
        return RValue(node, self.path, self.encoding)

    @property
    def _source(self) -> "RValue":
        """The vector that a short form wraps, or writes as text."""
        return self._child(self.node.value[1].value[0])

    @property
    def kind(self) -> str:
        """R's type, such as INT, REAL, LGL, STR or VEC."""
        if self.short_form.startswith("wrap_"):
            return self._source.kind
        forms = {"compact_intseq": "INT", "compact_realseq": "REAL", "deferred_string": "STR"}
        return forms.get(self.short_form, _kind(self.node))

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        found, pair = {}, self.node.value[2] if self.short_form else self.node.attributes
        while pair is not None and _kind(pair) == "LIST":
            found[_symbol(pair.tag)] = self._child(pair.value[0])
            pair = pair.value[1]
        return found

    def listed(self, attribute: str) -> list[Any]:
        """The values of an attribute, or none."""
        value = self.attributes.get(attribute)
        return list(value.values()) if value and value.kind in ("INT", "REAL", "LGL", "STR") else []

    def texts(self, attribute: str) -> list[Any]:
        return [
            value for value in self.listed(attribute) if value is None or isinstance(value, str)
        ]

    def values(self) -> Any:
        """Floats with NaN for NA; or a list of texts with None for NA; or a list of R objects."""
        if self.short_form.startswith("wrap_"):
            return self._source.values()
        if self.short_form == "deferred_string":
            return [
                None if np.isnan(number) else f"{number:.15g}" for number in self._source.values()
            ]
        if self.short_form:
            length, start, step = self.node.value[1].value
            check_expansion(self.path, 8 * int(length))
            return start + step * np.arange(int(length), dtype=float)
        if self.kind == "VEC":
            return list(map(self._child, self.node.value))
        if self.kind == "STR":
            return list(map(self._text, self.node.value))
        return np.ma.filled(self.node.value.astype(float), np.nan)

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        encoding = (
            "utf-8"
            if node.info.gp & _UTF8
            else "latin-1"
            if node.info.gp & _LATIN1
            else self.encoding
        )
        try:
            return str(node.value.decode(encoding))
        except UnicodeDecodeError as error:
            raise MaskedGLMError(
                f"The text of {self.path} is not in {encoding}. Name its encoding: ",
                reading_option(encoding="latin-1"),
                ".",
            ) from error


def _serialised(path: Path) -> bytes:
    content = io.BytesIO()
    with path.open("rb") as file:
        stream = decompressed(file, path)
        while piece := stream.read(2**22):
            content.write(piece)
            check_expansion(path, content.tell())
    data = content.getvalue()
    # rdata would expand a second layer of compression without limit.
    if data[:2] not in (b"X\n", b"A\n", b"A\r", b"B\n"):
        raise ValueError("it does not start as saveRDS() starts a file")
    if data.count(_STRING_START) > _MANY_STRINGS:
        check_expansion(path, len(data), weight=16)
    return data


def read_rds(path: Path, encoding: str | None) -> RValue:
    """
    `encoding` is for strings that R did not mark. By default it is that of the R that wrote the
    file.
    """
    rdata = require("rdata", "rds", "Reading .rds files")
    with warnings.catch_warnings():
        # rdata warns of each part that it passes over.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(_serialised(path), expand_altrep=False, extension=".rds")
    native = parsed.extra.encoding
    is_plain = native in (None, "", "ANSI_X3.4-1968", "US-ASCII", "ASCII", "unknown")
    return RValue(parsed.object, path, encoding or ("utf-8" if is_plain else native))
