"""Open a ledger to spend from it: one publisher at a time, and never a new one by accident."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from maskedglm.errors import MaskedGLMError, PrivacyWarning, check_positive, listing, warn
from maskedglm.holder.budget import Privacy
from maskedglm.holder.durable import replace_file
from maskedglm.holder.ledger import Ledger, mark_path, read_ledger

# The lock is held only while a few small files are written, and never while the data are read.
LOCK_SECONDS = 120


def _amounts(budget: Any) -> tuple[float, ...]:
    amounts = tuple(budget) if isinstance(budget, Sequence) and not isinstance(budget, str) else (budget,)
    if len(amounts) not in (1, 2):
        raise MaskedGLMError(f"budget must be an epsilon, or a pair (epsilon, delta), not {budget!r}.")
    check_positive("The budget's epsilon", amounts[0])
    if len(amounts) == 2:
        check_positive("The budget's delta", amounts[1], below=1)
    return tuple(map(float, amounts))


def current_ledger(path: Path, budget: Any, spend: Privacy) -> Ledger:
    """The ledger as it stands, or an empty one that is not yet written. Its budget is then `spend` by default."""
    amounts = () if budget is None else _amounts(budget)
    if mark_path(path).exists() or path.exists():
        ledger = read_ledger(path)
        if amounts != ledger.budget[: len(amounts)]:
            raise MaskedGLMError(
                f"The ledger {path} has the budget {ledger.budget.text()}, which cannot be changed. Leave out budget=."
            )
        return ledger
    if not path.parent.is_dir():
        raise MaskedGLMError(f"The ledger's folder, {path.parent}, does not exist. Create it, or choose another.")
    # A mistyped name must not start the count again.
    if not amounts and (others := sorted(mark.stem for mark in path.parent.glob(mark_path(Path("*")).name))):
        raise MaskedGLMError(
            f"There is no ledger {path}, but its folder has {listing(others)}. If these people's data were published "
            "before, name that ledger. If not, start one: give the epsilon that all their releases may spend, such as "
            "budget=2."
        )
    return Ledger(path, Privacy(*amounts, *spend[len(amounts) :]))


def warn_of_default_budget(ledger: Ledger) -> None:
    warn(
        f"There is no ledger {ledger.path}, so one is started, and this release spends its whole budget. If these "
        "people's data were published before, name that ledger instead. To leave room for later releases, give a "
        "larger budget, such as budget=2.",
        PrivacyWarning,
    )


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system lets go of the lock if the process dies."""
    lock = FileLock(path.with_name(path.name + ".lock"))
    try:
        lock.acquire(timeout=LOCK_SECONDS)
    except Timeout:
        raise MaskedGLMError(
            f"Another program has held the ledger {path} for {LOCK_SECONDS} seconds. Nothing was published or spent. "
            "Try again when it has ended."
        ) from None
    except (OSError, NotImplementedError) as error:
        raise MaskedGLMError(
            f"Cannot lock the ledger {path}: {error}. Nothing was published or spent. Keep it in a folder that you "
            "can write to, on a drive that has file locks."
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
        raise MaskedGLMError(
            f"Cannot write the ledger {ledger.path}: {error.strerror or error}. Nothing was published or spent. "
            "Check the folder and its space."
        ) from error
    # The budget is spent by now, and a mark that lags behind is no reason to waste it.
    with suppress(OSError):
        replace_file(mark_path(ledger.path), ledger.mark())
