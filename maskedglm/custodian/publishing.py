"""From data and a codebook to a folder that is ready to hand out, with the checks on the way."""

import hashlib
import os
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from maskedglm.custodian import spending
from maskedglm.custodian.budget import Privacy
from maskedglm.custodian.ledger import Ledger, Spend, ledger_path
from maskedglm.custodian.noise_forecast import WidthForecast, forecast_widths, noise_warning
from maskedglm.custodian.pages import (
    ANALYSIS_FILE,
    CODEBOOK_FILE,
    STATEMENT_FILE,
    analysis_html,
    qualifications_of,
    statement_html,
)
from maskedglm.errors import (
    DataWarning,
    MaskedGLMError,
    PrivacyWarning,
    WeakSignalWarning,
    check_positive,
    warn,
)
from maskedglm.escaping import terminal_text
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.mechanisms.mechanism import Mechanism
from maskedglm.mechanisms.registry import mechanism_named
from maskedglm.release.atomic import fill_and_rename, staging_for, sync_folder
from maskedglm.release.json_format import to_json
from maskedglm.release.masking import ROWS_DROPPED, Guesses, check_fit
from maskedglm.release.release import RELEASE_FILE, Release
from maskedglm.schema.codebook.codebook import Codebook
from maskedglm.schema.codebook.entries import csv_bytes
from maskedglm.schema.codebook.parsing import read_codebook
from maskedglm.schema.declarations import revised
from maskedglm.schema.schema import Schema
from maskedglm.schema.subgroups import Sampling
from maskedglm.schema.tally import CleanRows, Counts
from maskedglm.tables.table import Chunk

_NO_ROWS = "The data have no rows. Check the table."


@dataclass(frozen=True, repr=False)
class Publication:
    """
    The result of `publish`. It can stand wherever a release's path is taken.

    Attributes
    ----------
    folder : Path
    release : Release or None
        None after a dry run.
    ledger : Ledger
        As it stood afterwards.
    forecast : WidthForecast or None
        After a dry run of the Gaussian mechanism: about how wide the intervals would be.
    """

    folder: Path
    release: Release | None
    ledger: Ledger
    forecast: WidthForecast | None = None

    def __fspath__(self) -> str:
        return str(self.folder / RELEASE_FILE)

    def __repr__(self) -> str:
        if self.release is None:
            lines = [f"Dry run: {self.folder} can be published. Nothing was written or spent."]
        else:
            action = (
                "Started the ledger" if len(self.ledger.releases) == 1 else "Recorded in the ledger"
            )
            lines = [
                *repr(self.release).splitlines(),
                f"Published {self.folder}: {RELEASE_FILE}, {CODEBOOK_FILE}, {STATEMENT_FILE} and "
                f"{ANALYSIS_FILE}.",
                f"{action} {self.ledger.path}. Keep it with the raw data.",
            ]
        text = "\n".join(map(terminal_text, [*lines, *self.ledger.balance()]))
        return f"{text}\n\n{self.forecast!r}" if self.forecast else text


def publish(
    data: Any,
    codebook: Any,
    folder: str | os.PathLike[str],
    *,
    epsilon: float,
    delta: float = 1e-6,
    mechanism: str = "gaussian",
    ledger: str | os.PathLike[str],
    budget: float | tuple[float, float] | None = None,
    accountant: str | None = None,
    dry_run: bool = False,
    where: str | None = None,
    neighbours: str = "replace",
    max_rows: int | None = None,
) -> Publication:
    """
    Write a release, its codebook, a privacy statement and a page for analysts to a new folder.

    Only the codebook says what is released, and there is no seed. Every warning comes before the
    ledger is charged, and the ledger is charged before the folder appears. The warnings count
    clipped and unrecognised values, so they are for the custodian alone.

    Parameters
    ----------
    data : DataFrame, Dask DataFrame, path, or the result of `open_table`
        One row a person. A file whose layout would have to be guessed, as with notes below the
        table, is refused, and the message names the option of `open_table` that declares it.
    codebook : path, DataFrame or Codebook
        See `read_codebook`. It must have no row left to confirm. It declares any usual ranges,
        subgroups, weight and design effect.
    folder : path
        It must not exist, or be empty.
    epsilon, delta : float
        This release's guarantee.
    mechanism : {"gaussian", "matrix"}
        As for `mask`. A matrix release is published as its moments.
    ledger : path
        The file that records every release of these people. It is kept with the data, outside
        `folder`.
    budget : float or (float, float), optional
        To start a ledger: the ε, or the ε and δ, that all its releases may spend together. The
        default is this release's own, with a warning. For a ledger that exists, it must be left out
        or be the same.
    accountant : {"tight", "published"}, optional
        For the matrix mechanism, as for `mask`. The ledger is charged the ε for a whole row.
    dry_run : bool
        Make every check and give every warning, but write and spend nothing. The result then shows
        about how wide intervals would be, and what would narrow them.
    where : str, optional
        Who is eligible, as for `mask`. Its variables need rows in the codebook, which need not be
        released. It must hold beside any condition that the codebook has, and is published with it.
    neighbours : {"replace", "add-remove"}
        As for `mask`. A ledger's first release settles what its budget protects against. An
        add-remove ledger takes only add-remove releases. A replace ledger takes both, and charges
        an add-remove release its larger ε for replacing a row.
    max_rows : int, optional
        As for `mask`. It is not published.

    Returns
    -------
    Publication

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> import maskedglm as mg
    >>> rows = [["age", "18-80", ""], ["gender", "", "Female; Male"]]
    >>> codebook = pd.DataFrame(rows, columns=["name", "bounds", "levels"])
    >>> here = pathlib.Path(tempfile.mkdtemp())
    >>> raw, ledger = mg.datasets.nhanes(), here / "ledger.json"
    >>> done = mg.publish(raw, codebook, here / "out", epsilon=1, ledger=ledger, budget=2)
    >>> sorted(path.name for path in done.folder.iterdir())
    ['analysis.html', 'codebook.csv', 'release.json', 'statement.html']
    >>> round(done.ledger.left.epsilon, 2)
    1.67
    """
    check_positive("epsilon", epsilon)
    chosen = mechanism_named(mechanism)(
        epsilon, delta, accountant, neighbours=neighbours, max_rows=max_rows
    )
    destination, account = _folder_path(folder), ledger_path(ledger)
    _check_apart(destination, account)
    _check_folder(destination)
    book = revised(read_codebook(codebook), sampling=Sampling.of(where=where))
    book.check_ready()
    chosen.check_honours(book.schema.gaussian_only)
    spend = Privacy(float(epsilon), float(delta))
    before = spending.current_ledger(account, budget, spend, neighbours)
    if budget is None and not before.releases:
        spending.warn_of_default_budget(before)
    spending.warn_of_weak_ledger(before)
    # What can be refused before the data are read, is.
    qualifications_of(before)
    before.check_takes(neighbours)
    if foreseen := chosen.foreseen_guarantee():
        before.check_affords(before.charge_for(foreseen), neighbours)
    measurement = _measure(chosen, data, book)
    if dry_run:
        before.check_affords(before.charge_for(measurement.guarantee), neighbours)
        forecast = forecast_widths(chosen, measurement.schema, _rows_summed(measurement))
        return Publication(destination, None, before, forecast)
    with spending.locked(account):
        # Someone else may have published while the data were read.
        _check_folder(destination)
        latest = spending.current_ledger(account, budget, spend, neighbours)
        after = _spend_and_write(measurement, book, destination, latest)
    return Publication(destination, Release(measurement, None), after)


def _folder_path(folder: Any) -> Path:
    if not isinstance(folder, str | os.PathLike) or not str(folder):
        raise MaskedGLMError(
            f"The folder must be given as the path of a new folder, not {folder!r}."
        )
    path = Path(folder).expanduser()
    return path.resolve() if path.is_symlink() else path


def _check_apart(folder: Path, ledger: Path) -> None:
    if ledger.resolve().is_relative_to(folder.resolve()):
        raise MaskedGLMError(
            f"The ledger {ledger} would be inside {folder}, which is handed out. Keep it with the "
            "raw data."
        )
    if all((ledger.parent / name).exists() for name in (RELEASE_FILE, STATEMENT_FILE)):
        raise MaskedGLMError(
            f"The ledger {ledger} is inside a published folder. Keep it with the raw data."
        )


def _check_folder(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise MaskedGLMError(f"{folder} exists, and publish never overwrites. Name a new folder.")
    if folder.exists() and (folder.samefile(Path.cwd()) or os.path.ismount(folder)):
        raise MaskedGLMError(
            f"{folder} is in use, so it cannot be written all at once. Name a new folder inside it."
        )
    if not folder.parent.is_dir():
        raise MaskedGLMError(
            f"The folder {folder.parent} does not exist. Create it, or choose another."
        )
    if not os.access(folder.parent, os.W_OK):
        raise MaskedGLMError(f"You may not write in {folder.parent}. Choose another folder.")


def _measure(chosen: Mechanism, data: Any, book: Codebook) -> Measurement:
    """The one pass over the data, and every warning that comes of it."""
    keeps_rows = chosen.measurement_type.keeps_incomplete_rows
    table, schema = book.apply(data, on_guess=Guesses(refuse=True, keeps_empty_rows=keeps_rows))
    measured = chosen.measure(table, schema, inferred=(), strict=False)
    measurement, claim = measured.measurement, measured.measurement.guarantee
    _report_counts(book, measured.counts, claim.hides_count)
    if measured.counts.dropped:
        warn(ROWS_DROPPED, PrivacyWarning)
    for breach in claim.breaches():
        warn(breach, PrivacyWarning)
    assert claim.epsilon is not None
    if notice := noise_warning(chosen, schema, _rows_summed(measurement), claim.epsilon):
        warn(notice, WeakSignalWarning)
    return measurement


def _rows_summed(measurement: Measurement) -> int:
    """Where that is not public, it is an estimate from the noisy sums."""
    is_everyone = not measurement.schema.sampling.selected_by
    return measurement.nobs if is_everyone else round(measurement.products.nobs)


def _spend_and_write(
    measurement: Measurement, book: Codebook, folder: Path, before: Ledger
) -> Ledger:
    """
    All that can fail is tried before the spend, and no byte of the release is written until after
    it.
    """
    content = to_json(measurement).encode()
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    cost, neighbours = before.charge_for(measurement.guarantee), measurement.guarantee.neighbours
    checksum = hashlib.sha256(content).hexdigest()
    after = before.with_release(
        Spend(
            now,
            folder.name,
            measurement.mechanism,
            **asdict(cost),
            sha256=checksum,
            neighbours=neighbours,
        )
    )
    files = {
        CODEBOOK_FILE: csv_bytes(book.used),
        ANALYSIS_FILE: analysis_html(measurement).encode(),
        STATEMENT_FILE: statement_html(content, after).encode(),
        RELEASE_FILE: content,
    }
    outcome = "Nothing was published or spent."
    try:
        with staging_for(folder) as staging:
            spending.record(after)
            outcome = (
                "Nothing was published, but the ledger had been charged, and that budget is lost."
            )
            fill_and_rename(staging, files, folder)
            outcome = (
                "The ledger was charged and the folder is there, but it may not survive a crash, "
                "so copy it now."
            )
            sync_folder(folder.parent)
    except OSError as error:
        raise MaskedGLMError(
            f"Cannot write {folder}: {error.strerror or error}. {outcome} Check the folder and its "
            "space."
        ) from error
    return after


def _count(schema: Schema, chunk: Chunk) -> Counts:
    return CleanRows(schema, chunk, strict=False).counts()


def check_data(codebook: Codebook, data: Any) -> Counts:
    """Read the data as `publish` would, with its warnings and refusals."""
    table, schema = codebook.apply(data, on_guess=Guesses(refuse=True, keeps_empty_rows=True))
    counts = table.fold(schema.column_types, partial(_count, schema))
    _report_counts(codebook, counts)
    return counts


def _report_counts(codebook: Codebook, counts: Counts, hides_count: bool = False) -> None:
    """Tell the custodian alone of changed values, and refuse a codebook that would lose most."""
    total = counts.kept + counts.dropped
    if not total:
        # Where the number of rows is private, a refusal would tell of it.
        if not hides_count:
            raise MaskedGLMError(_NO_ROWS)
        warn(_NO_ROWS, DataWarning)
        return
    check_fit(codebook, codebook.schema, counts, hides_count)
    for notice in counts.notices():
        warn(notice, DataWarning)
    for name in codebook.variables:
        if counts.missing[name] == total and name not in codebook.sampling.selected_by:
            warn(
                f"{name!r} is missing in every row, so releasing it would only add noise to the "
                "others.",
                DataWarning,
            )
