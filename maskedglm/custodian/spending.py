"""Open a ledger to spend from it: one publisher at a time, and never a new one by accident."""

import errno
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import Any

from filelock import FileLock, SoftFileLock, Timeout

from maskedglm.custodian.budget import Privacy
from maskedglm.custodian.ledger import Ledger, mark_path, read_ledger
from maskedglm.errors import MaskedGLMError, PrivacyWarning, listing, warn
from maskedglm.mechanisms.guarantee import REPLACE, Guarantee, check_epsilon
from maskedglm.messages import Argument, Message
from maskedglm.release.atomic import replace_file

# The lock is held only while a few small files are written, and never while the data are read.
LOCK_SECONDS = 120
# The lock file is empty, and everyone who shares the ledger's folder must be able to open it for
# writing.
_LOCK_MODE = 0o666


def _amounts(budget: Any) -> tuple[float, ...]:
    is_sequence = isinstance(budget, Sequence) and not isinstance(budget, str)
    amounts = tuple(budget) if is_sequence else (budget,)
    if len(amounts) not in (1, 2):
        raise MaskedGLMError(
            Argument("budget"), f" must be an epsilon, or a pair (epsilon, delta), not {budget!r}."
        )
    check_epsilon(amounts[0], "budget")
    for delta in amounts[1:]:
        if not isinstance(delta, Real) or not 0 < float(delta) < 1:
            raise MaskedGLMError(
                "The delta of ",
                Argument("budget"),
                f" must be a number between 0 and 1, not {delta!r}.",
            )
    return tuple(map(float, amounts))


def current_ledger(path: Path, budget: Any, spend: Privacy, neighbours: str = REPLACE) -> Ledger:
    """
    The ledger as it stands; or an empty, unwritten one for these `neighbours`, whose budget is
    `spend` by default.
    """
    amounts = () if budget is None else _amounts(budget)
    if mark_path(path).exists() or path.exists():
        ledger = read_ledger(path)
        if amounts != ledger.budget[: len(amounts)]:
            raise MaskedGLMError(
                f"The ledger {path} has the budget {ledger.budget.text()}, which cannot be "
                "changed. Leave out ",
                Argument("budget"),
                ".",
            )
        return ledger
    if not path.parent.is_dir():
        raise MaskedGLMError(
            f"The ledger's folder, {path.parent}, does not exist. Create it, or choose another."
        )
    # A mistyped name must not start the count again.
    others = sorted(mark.stem for mark in path.parent.glob(mark_path(Path("*")).name))
    if others and not amounts:
        raise MaskedGLMError(
            f"There is no ledger {path}, but its folder has {listing(others)}. If these people's "
            "data were published before, name that ledger. If not, start one: give the epsilon "
            "that all their releases may spend, such as ",
            Argument("budget", 2),
            ".",
        )
    return Ledger(path, Privacy(*amounts, *spend[len(amounts) :]), neighbours=neighbours)


def warn_of_default_budget(ledger: Ledger) -> None:
    """Warn that a new ledger with no budget of its own is spent by its first release."""
    warn(
        Message(
            f"There is no ledger {ledger.path}, so one is started, and this release spends its "
            "whole budget. If these people's data were published before, name that ledger "
            "instead. To leave room for later releases, give a larger budget, such as ",
            Argument("budget", 2),
            ".",
        ),
        PrivacyWarning,
    )


def warn_of_weak_ledger(ledger: Ledger) -> None:
    """Warn of a budget that promises nothing, and of a drive where publishers may collide."""
    if weakness := Guarantee(*ledger.budget).weakness():
        warn(
            f"The budget of the ledger {ledger.path} is too large to protect anyone. {weakness}",
            PrivacyWarning,
        )
    if _lacks_locks(ledger.path.parent):
        warn(
            f"The drive of the ledger {ledger.path} has no file locks, so a marker file is used "
            "as the lock. Two people who publish at once from different computers could then "
            "overspend the budget. Publish one at a time, or move the ledger and its .mark file "
            "to a drive that has file locks.",
            PrivacyWarning,
        )


def _lacks_locks(folder: Path) -> bool:
    """On such a drive filelock silently turns to a marker file, so the drive is asked here."""
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:
        # Windows has locks of another kind.
        return False
    except OSError as error:
        return error.errno == errno.ENOSYS
    return False


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the ledger's lock. The system lets go of it if the process dies."""
    file = path.with_name(path.name + ".lock")
    lock = SoftFileLock(file) if _lacks_locks(path.parent) else FileLock(file, mode=_LOCK_MODE)
    try:
        lock.acquire(timeout=LOCK_SECONDS)
    except Timeout:
        raise MaskedGLMError(
            f"Another program has held the ledger {path} for {LOCK_SECONDS} seconds. Nothing was "
            "published or spent. Try again when it has ended. If nobody is publishing, delete "
            f"{file.name}."
        ) from None
    except (OSError, NotImplementedError) as error:
        raise MaskedGLMError(
            f"Cannot lock the ledger {path}: {error}. Nothing was published or spent. Keep it in a "
            f"folder that you can write to, on a drive that has file locks. If {file.name} belongs "
            "to a colleague who is not publishing now, delete that file."
        ) from error
    try:
        yield
    finally:
        lock.release()


def record(ledger: Ledger) -> None:
    """Put the ledger on the disk. The caller holds its lock."""
    try:
        replace_file(ledger.path, ledger.to_json())
    except OSError as error:
        outcome = "Nothing was published or spent."
        with suppress(OSError):
            if ledger.path.read_bytes() == ledger.to_json():
                outcome = (
                    "Nothing was published, but the ledger shows the charge, and that budget is "
                    "lost."
                )
        raise MaskedGLMError(
            f"Cannot write the ledger {ledger.path}: {error.strerror or error}. {outcome} Check "
            "the folder, its space and its drive."
        ) from error
    # The budget is spent by now, and a mark that lags behind is no reason to waste it.
    with suppress(OSError):
        replace_file(mark_path(ledger.path), ledger.mark())
