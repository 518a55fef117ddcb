"""Refuse a file that is damaged, or far larger than it looks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from maskedglm.errors import MaskedGLMError

# A file that is read whole may expand to the larger of these. Real tables shrink 5 to 30 times.
FREE_EXPANSION_BYTES = 64 * 2**20
MAX_EXPANSION = 200


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Word a reader's failure. The libraries raise many types for a damaged file."""
    try:
        yield
    except MaskedGLMError:
        raise
    except MemoryError as error:
        raise MaskedGLMError(
            f"{path} needs more memory than there is, so it is damaged or too large to read as "
            f"{kind}. Export the columns that you need as CSV, which is read in parts."
        ) from error
    except Exception as error:
        raise MaskedGLMError(
            f"{path} cannot be read as {kind}: it is damaged, cut short or of another format "
            f"({error}). Copy or export it again."
        ) from error


def check_expansion(path: Path, expanded_bytes: int, weight: int = 1) -> None:
    """`weight` is how many times dearer than numbers the contents are to read."""
    if expanded_bytes > max(FREE_EXPANSION_BYTES // weight, MAX_EXPANSION * path.stat().st_size):
        raise MaskedGLMError(
            f"{path} expands to over {MAX_EXPANSION} times its size, which is the limit for a file "
            "that is read whole. Save it uncompressed, or as CSV or Parquet."
        )
