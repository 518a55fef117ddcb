"""Write a file so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


class Draft:
    """
    A file being written. On Linux it has no name until it is whole, so even a killed run leaves
    nothing.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.temporary = path.with_name(f".maskedglm-{secrets.token_hex(8)}.tmp")
        try:
            descriptor = os.open(path.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
        except (AttributeError, OSError):
            self.file: BinaryIO = self.temporary.open("xb")
        else:
            self.file = os.fdopen(descriptor, "w+b")

    def finish(self) -> None:
        """Put the contents on the disk, under the temporary name."""
        _sync(self.file)
        if not self.temporary.exists():
            try:
                # Only with a directory descriptor does Python ask the system to follow the link.
                os.link(
                    f"/proc/self/fd/{self.file.fileno()}",
                    self.temporary,
                    src_dir_fd=self.file.fileno(),
                )
            except OSError:
                self.file.seek(0)
                with self.temporary.open("xb") as copy:
                    shutil.copyfileobj(self.file, copy)
                    _sync(copy)
        self.file.close()

    def publish(self) -> None:
        if not self.file.closed:
            self.finish()
        self.temporary.replace(self.path)


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def draft(path: Path) -> Iterator[Draft]:
    """A draft of `path`, discarded on leaving unless it was published."""
    pending = Draft(path)
    try:
        yield pending
    finally:
        with suppress(OSError):
            pending.file.close()
        pending.temporary.unlink(missing_ok=True)
