"""Writes that survive a crash, and a folder that appears whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from maskedglm.release.files.atomic import draft

# How Windows, some network drives and a folder that may not be listed say that there is no way to
# ask.
_CANNOT_SYNC = {
    errno.EACCES,
    errno.EPERM,
    errno.EBADF,
    errno.EINVAL,
    errno.ENOSYS,
    errno.ENOTSUP,
    errno.EOPNOTSUPP,
}


def sync_folder(folder: Path) -> None:
    """
    Put a folder's list of names on the disk, where the system can be asked to. A failure to do it
    is raised.
    """
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def replace_file(path: Path, content: bytes) -> None:
    with draft(path) as output:
        output.file.write(content)
        output.finish()
        # Colleagues who share the file keep their access to it.
        with suppress(OSError):
            shutil.copymode(path, output.temporary)
        output.publish()
    sync_folder(path.parent)


@contextmanager
def staging_for(folder: Path) -> Iterator[Path]:
    """A hidden, empty folder beside `folder`, removed on leaving unless it has taken that name."""
    staging = folder.with_name(f".maskedglm-{secrets.token_hex(8)}.tmp")
    staging.mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def fill_and_rename(staging: Path, files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        replace_file(staging / name, content)
    if folder.is_dir():
        shutil.copymode(folder, staging)
        # Both this and the renaming fail, rather than replace anything, unless the folder is empty.
        folder.rmdir()
    staging.rename(folder)
