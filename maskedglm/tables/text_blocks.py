"""A text file of any encoding, compressed or not, as UTF-8 blocks of whole rows."""

import codecs
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from maskedglm.errors import MaskedGLMError
from maskedglm.limits import MAX_LINE_BYTES
from maskedglm.messages import Message
from maskedglm.progress import progress_bar
from maskedglm.tables.compression import DAMAGE, compression_of, decompressed
from maskedglm.tables.quotes import last_row_end
from maskedglm.tables.table import reading_option

BLOCK_BYTES = 4 * 2**20
MAX_BLANK_BYTES = 2 * 2**20
# A database export can have a zero byte in a cell. A binary file has many.
_STRAY_ZEROS = 4
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) // 4 and min(even, odd) < 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _stored_pieces(path: Path) -> Iterator[bytes]:
    with (
        path.open("rb") as file,
        progress_bar(f"Reading {path.name}", path.stat().st_size, "B") as bar,
    ):
        kind = compression_of(file)
        try:
            stream = decompressed(file, path)
            while piece := stream.read(BLOCK_BYTES):
                yield piece
                bar.update(file.tell() - bar.n)
        except (*DAMAGE, MemoryError) as error:
            if kind is None:
                raise
            raise MaskedGLMError(
                f"{path} is not a text file, or is a damaged or incomplete {kind} file. Copy it "
                "again."
            ) from error


def _pieces(path: Path, encoding: str | None) -> Iterator[bytes]:
    """The file's bytes, as UTF-8 if its encoding is known."""
    pieces = _stored_pieces(path)
    first = next(pieces, b"")
    encoding = _marked_encoding(first) or encoding
    if first[:4096].count(0) > _STRAY_ZEROS and not codecs.lookup(
        encoding or "utf-8"
    ).name.startswith(("utf-16", "utf-32")):
        raise MaskedGLMError(
            f"{path} is not a text file. Give it the ending of its format, such as .xlsx, and "
            "unpack it if it is compressed."
        )
    if encoding is None:
        yield from chain([first], pieces)
    else:
        yield from (text.encode() for text in codecs.iterdecode(chain([first], pieces), encoding))


def _is_utf8(text: bytes) -> bool:
    try:
        return text.isascii() or bool(text.decode())
    except UnicodeDecodeError:
        return False


def _as_utf8(block: bytes, path: Path, tell: Callable[[str], None]) -> bytes:
    """
    Lines that are not UTF-8 are taken as Windows-1252: a file may have been added to by two
    programs.
    """
    if _is_utf8(block):
        return block
    tell(
        Message(
            f"{path.name} is not UTF-8, and was read as Windows-1252. If its names or levels look "
            "wrong, name the code page: ",
            reading_option(encoding="cp1250"),
            ".",
        )
    )
    return b"".join(
        line if _is_utf8(line) else line.decode("cp1252").encode()
        for line in block.splitlines(True)
    )


def _single_line_ends(block: bytes) -> bytes:
    """
    On Windows, Python's csv module easily doubles each carriage return, which would make blank
    lines.
    """
    return block.replace(b"\r\r\n", b"\r\n") if b"\r" in block else block


def text_blocks(
    path: Path, encoding: str | None, delimiters: str, tell: Callable[[str], None]
) -> Iterator[tuple[bytes, bool]]:
    """
    Yield (block, is_last). The last block is never short, so it holds all the notes below a table.
    """
    held = rest = b""
    try:
        for piece in _pieces(path, encoding):
            rest += piece
            end = last_row_end(rest, delimiters)
            if not end and len(rest) > MAX_LINE_BYTES:
                raise MaskedGLMError(
                    f"{path} has a line of over {MAX_LINE_BYTES // 2**20} MB, so it is not a "
                    "table, or it opens a quote that it does not close."
                )
            if end > MAX_BLANK_BYTES and not rest[:end].strip(
                b"\r\n " if "\t" in delimiters else b"\r\n \t"
            ):
                raise MaskedGLMError(
                    f"{path} has a run of over a million blank lines. Delete them."
                )
            if held and end > BLOCK_BYTES // 8:
                yield _single_line_ends(_as_utf8(held, path, tell)), False
                held = b""
            held, rest = held + rest[:end], rest[end:]
        yield _single_line_ends(_as_utf8((held + rest).rstrip(b"\x1a"), path, tell)), True
    except UnicodeError as error:
        raise MaskedGLMError(
            f"The text of {path} cannot be decoded ({error}). Name its encoding: ",
            reading_option(encoding=...),
            ".",
        ) from error
