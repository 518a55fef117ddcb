"""Read through gzip, bzip2, xz or zip, whatever the file is called."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from io import BufferedReader
from pathlib import Path, PurePosixPath
from typing import Any

from maskedglm.errors import MaskedGLMError, listing

# What the decompressors raise for a damaged file. Those of gzip and bzip2 are kinds of OSError.
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK\x03\x04",
}


def compression_of(file: BufferedReader) -> str | None:
    start = file.peek(10)
    return next(
        (kind for kind, signature in _SIGNATURES.items() if re.match(signature, start)), None
    )


def _only_member(file: BufferedReader, path: Path) -> Any:
    try:
        archive = zipfile.ZipFile(file)
    except NotImplementedError as error:
        raise zipfile.BadZipFile from error
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise MaskedGLMError(
            f"{path} is not a text file. Give it the ending of its format, such as .xlsx."
        )
    # macOS adds hidden files of its own to an archive.
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise MaskedGLMError(
            f"{path} includes {len(names)} files ({listing(names, 5)}). Unzip the one with the "
            "table."
        )
    try:
        return archive.open(names[0])
    except RuntimeError as error:
        raise MaskedGLMError(
            f"{path} is encrypted, or compressed in an unusual way. Unzip it first."
        ) from error


def decompressed(file: BufferedReader, path: Path) -> Any:
    """A stream of the file's contents, which lasts as long as `file` is open."""
    kind = compression_of(file)
    if kind == "zip":
        return _only_member(file, path)
    openers: dict[str | None, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
    return openers[kind](file) if kind else file
