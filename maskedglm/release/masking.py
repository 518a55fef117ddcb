"""Turn a sensitive table into a release."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from maskedglm.errors import DataWarning, MaskedGLMError, PrivacyWarning, listing, warn
from maskedglm.limits import MIN_LEVEL_ROWS
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.mechanisms.registry import mechanism_named
from maskedglm.messages import Argument, Message
from maskedglm.release.release import Release
from maskedglm.release.scrutiny import Guesses, check_fit
from maskedglm.schema.codebook.declaring import declare
from maskedglm.schema.codebook.reading import read_codebook
from maskedglm.schema.inference import numeric_hint
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import Counts
from maskedglm.tables.table import Level

ROWS_DROPPED = Message(
    "Incomplete rows were dropped, and the number that are left is published, outside the "
    "guarantee. The Gaussian mechanism, ",
    Argument("mechanism", "gaussian"),
    ", keeps every row.",
)


def mask(
    data: Any,
    columns: Iterable[str] | None = None,
    *,
    bounds: Mapping[str, Sequence[float]] | None = None,
    levels: Mapping[str, Iterable[Level]] | None = None,
    terms: Iterable[str] | None = None,
    epsilon: float | None = None,
    delta: float = 1e-6,
    accountant: str | None = None,
    sigma: float | Mapping[str, float] | None = None,
    seed: int | None = None,
    mechanism: str = "matrix",
    missing: Any = None,
    codebook: Any = None,
) -> Release:
    """
    Release a table with a differential-privacy guarantee.

    Values are clipped to their bounds. A `DataWarning` gives the counts, which the release does not
    include. If a file's layout has to be guessed, as with notes below the table, a `PrivacyWarning`
    names the option of `open_table` that declares it, and the release is marked as not private.

    Parameters
    ----------
    data : DataFrame, Dask DataFrame, path, or the result of `open_table`
        One row a person.
    columns : list of str, optional
        The columns to release; all by default. Each one adds to the noise on the others.
    bounds : dict, optional
        (low, high) for each numeric column other than 0/1, and for each term that is not a product.
        Choose them without looking at the data.
    levels : dict, optional
        The levels of each factor, base first, as a list or as {code: label}. Levels that are not
        given here, a categorical's included, are read from the data, with a `PrivacyWarning`.
    terms : list of str, optional
        Interactions and transforms to release too, such as "age:gender", "I(age > 50)" or
        "log(bmi)".
    epsilon, delta : float
        The guarantee. For tests, the Gaussian mechanism takes `math.inf`, which gives exact sums.
    accountant : {"tight", "published"}, optional
        For the matrix mechanism, how `epsilon` sets the noise: see `noise_scale`. The default is
        "tight".
    sigma : float or dict, optional
        For the matrix mechanism, in place of `epsilon`: the noise SD in each column's own units. An
        ε is claimed only if every column has bounds and noise.
    seed : int, optional
        For examples and tests. A seeded release is not private, and says so.
    mechanism : {"matrix", "gaussian"}
        "matrix" is the paper's: a secret rotation of the complete rows, with noise on each.
        "gaussian" keeps every row and adds noise once, to their sums, which is far more accurate.
    missing : value, list or dict, optional
        Further codes or labels that mean missing, for the table or by column.
    codebook : path, DataFrame or Codebook, optional
        The variables' bounds, levels, labels and missing codes: see `read_codebook`. Nothing is
        then read from the data. `columns` picks among its variables, keeping the terms that use
        only those; `terms` adds to its terms, with `bounds` for those alone; and `levels` is
        refused.

    Returns
    -------
    Release

    Examples
    --------
    >>> import maskedglm as mg
    >>> raw, bounds = mg.datasets.nhanes().drop(columns="bmi"), {"age": (18, 80)}
    >>> mg.mask(raw, bounds=bounds, levels=mg.datasets.NHANES_LEVELS, epsilon=1, mechanism="gaussian")
    Gaussian release: 5,533 rows, 4 variables. epsilon = 1, delta = 1e-06 (mu = 0.2367).
    """
    chosen = mechanism_named(mechanism)(epsilon, delta, accountant, sigma, seed)
    book = None if codebook is None else read_codebook(codebook)
    guesses = Guesses(refuse=False, keeps_empty_rows=chosen.keeps_empty_rows)
    on_guess = guesses if chosen.seeks_guarantee else None
    table, schema, inferred = declare(
        data, book, columns, bounds, levels, terms, missing, chosen.needs_bounds, on_guess
    )
    measured = chosen.measure(table, schema, inferred)
    measurement, counts = measured.measurement, measured.counts
    _refuse_rare_levels(measurement.schema, counts, inferred)
    if book is not None and chosen.seeks_guarantee:
        check_fit(book, schema, counts)
    for notice in counts.notices():
        warn(notice, DataWarning)
    breaches = _inference_notices(measurement)
    if measurement.guarantee.epsilon is not None:
        breaches += [ROWS_DROPPED] * bool(counts.dropped) + guesses.notices()
        measurement = _marked(measurement) if guesses.made else measurement
    for breach in [*breaches, *measurement.guarantee.breaches()]:
        warn(breach, PrivacyWarning)
    return Release(measurement, measured.rows, table.path)


def _marked(measurement: Any) -> Measurement:
    return replace(measurement, guarantee=replace(measurement.guarantee, layout_guessed=True))


def _inference_notices(measurement: Measurement) -> list[str]:
    claim, variables = measurement.guarantee, measurement.schema.variables
    levels = {name: list(variables[name].levels) or [0, 1] for name in claim.levels_from_data}
    if claim.epsilon is None:
        # With no guarantee to breach, only text from the data is worth a word.
        levels = {name: found for name, found in levels.items() if found != [0, 1]}
    if not levels:
        return []
    return [
        Message(
            f"The levels of {listing(levels)} were read from the data, which the guarantee does "
            "not cover. If they are public, declare them: ",
            Argument("levels", levels),
            ".",
        )
    ]


def _rare_levels(levels: Sequence[Level], counts: Counts, name: str) -> list[Level]:
    # That a column is yes-or-no reveals no one's answer.
    if all(isinstance(level, bool) for level in levels):
        return []
    return [
        level
        for level, rows in zip(levels, counts.level_rows[name], strict=True)
        if rows < MIN_LEVEL_ROWS
    ]


def _refuse_rare_levels(schema: Schema, counts: Counts, inferred: Sequence[str]) -> None:
    rare_levels = {
        name: _rare_levels(schema.variables[name].levels, counts, name) for name in inferred
    }
    if (name := next((name for name, rare in rare_levels.items() if rare), None)) is not None:
        levels, rare = schema.variables[name].levels, rare_levels[name]
        hint = numeric_hint(levels) or (
            " If the column is an ID, leave it out." if rare == list(levels) else ""
        )
        raise MaskedGLMError(
            f"In column {name!r}, fewer than {MIN_LEVEL_ROWS} "
            f"{'complete ' * bool(counts.dropped)}rows have the level {listing(rare, 5)}. "
            "Releasing a level that was read from the data would reveal that someone has it. "
            "Declare the levels from a public codebook, with ",
            Argument("levels", {name: [...]}),
            ", or merge the rare ones.",
            hint,
        )
