"""What a release would be able to show, worked out before any privacy is spent."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from maskedglm.errors import DataWarning, MaskedGLMError, PrivacyWarning, check_positive, warn
from maskedglm.formulas.syntax import parse_formula
from maskedglm.mechanisms.registry import mechanism_named
from maskedglm.messages import Argument, Blank, Call, FormulaCode, Message
from maskedglm.models.base import MaskedModel
from maskedglm.models.generalised import glm
from maskedglm.release.release import Release
from maskedglm.schema.codebook.codebook import Codebook
from maskedglm.schema.codebook.entries import parents_of
from maskedglm.schema.codebook.parsing import read_codebook
from maskedglm.schema.declarations import declare
from maskedglm.schema.schema import Schema
from maskedglm.study.forecasts import Pilot, planned
from maskedglm.study.plans import PILOT_CAUTION, Plan, check_power, checked_values
from maskedglm.study.refitting import binary_model
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import Level, Table


def plan(
    data: Any,
    formula: str | Iterable[str],
    *,
    bounds: Mapping[str, Sequence[float]] | None = None,
    nobs: int | Iterable[int] | None = None,
    epsilon: float | Iterable[float] = (0.5, 1, 2, 5),
    power: float | None = None,
    columns: Iterable[str] | None = None,
    levels: Mapping[str, Iterable[Level]] | None = None,
    terms: Iterable[str] | None = None,
    delta: float = 1e-6,
    accountant: str | None = None,
    alpha: float = 0.05,
    event: Level | None = None,
    mechanism: str | None = None,
    codebook: Any = None,
    missing: Any = None,
    family: Any = None,
    link: Any = None,
) -> Plan:
    """
    The standard errors, power and signal strength that models would have on releases of each size
    and ε.

    It draws no noise and spends no privacy. The forecasts are for the method that `fit()` would
    use.

    Parameters
    ----------
    data : DataFrame, Dask DataFrame or path
        A pilot or simulated table. Planning on the sensitive table is outside the guarantee.
    formula : str or list of str
        The models that one release must serve.
    nobs : int or list, optional
        All rows for the Gaussian mechanism, and complete rows for the matrix one. The pilot's by
        default.
    epsilon : float or list
        `math.inf` stands for no noise.
    power : float, optional
        If given, the summary also solves for the n and the ε that reach it.
    columns : list of str, optional
        Columns to be released beside the formulas'. They raise the noise. By default, the
        codebook's or none.
    mechanism : {"matrix", "gaussian"}, optional
        By default "gaussian" with a codebook, as in `publish`, and otherwise "matrix", as in
        `mask`.
    codebook : path, Codebook or DataFrame, optional
        In place of `bounds` and `levels`. The pilot needs only the variables that the formulas use.
    bounds, levels, terms, missing, delta, accountant
        As for `mask`.
    alpha : float
        The level of the two-sided Wald tests.
    event, family, link
        As for `glm`. With no family, the models are logistic.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import maskedglm as mg
    >>> options = {"bounds": {"age": (18, 80)}, "nobs": 20_000, "mechanism": "gaussian"}
    >>> plan = mg.plan(mg.datasets.nhanes(), "hypertension ~ age", epsilon=[1, 2], **options)
    >>> plan.table[["epsilon", "term", "std_error", "power"]].round(3)
       epsilon term  std_error  power
    0        1  age      0.001    1.0
    1        2  age      0.001    1.0
    """
    formulas = _formulas(data, formula)
    check_positive("alpha", alpha, below=1)
    if power is not None:
        check_power(power, alpha)
    if mechanism is None:
        mechanism = "matrix" if codebook is None else "gaussian"
    # It refuses what it cannot honour. Each forecast gives it another ε.
    chosen = mechanism_named(mechanism)(1.0, delta, accountant)
    epsilons = checked_values(epsilon, "epsilon")
    table = as_table(data, missing)
    beside = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    if codebook is None:
        released = list(dict.fromkeys([*columns_named(formulas, table.names), *(beside or [])]))
        table, schema, inferred = declare(table, None, released, bounds, levels, terms)
    else:
        table, schema = _from_codebook(
            table, read_codebook(codebook), formulas, beside, bounds, levels, terms
        )
        inferred = []
    pilot = Pilot(chosen, table, schema, inferred)
    nobs = pilot.exact.nobs if nobs is None else nobs
    sizes = [pilot.checked_nobs(size) for size in checked_values(nobs, "nobs")]
    models = [planned(_model(text, pilot, family, link, event), pilot, alpha) for text in formulas]
    for model in models:
        model.check()
    result = Plan(pilot, models, sizes, epsilons, alpha, power)
    result.table  # noqa: B018  (bad arguments should fail here, not on first use)
    for notice in pilot.counts.notices():
        warn(notice, DataWarning)
    for caution in result.cautions:
        caution.warn()
    warn(PILOT_CAUTION, PrivacyWarning)
    return result


def _formulas(data: Any, formula: Any) -> list[str]:
    is_list = isinstance(formula, Iterable) and not isinstance(formula, str)
    formulas = list(formula) if is_list else [formula]
    are_formulas = bool(formulas) and all(
        isinstance(text, str) and "~" in text for text in formulas
    )
    first = data if isinstance(data, list | tuple) else [data]
    if not are_formulas and any(isinstance(text, str) and "~" in text for text in first):
        raise MaskedGLMError(
            "Give the pilot table first, and then the formula: ",
            Call("plan", Blank("data"), Blank("formula"), ...),
            ".",
        )
    if not formulas or not all(isinstance(text, str) for text in formulas):
        raise MaskedGLMError(
            "The formula must be text such as ",
            FormulaCode("sick ~ age + sex"),
            ", or a list of such texts.",
        )
    return list(dict.fromkeys(formulas))


def columns_named(formulas: list[str], columns: list[str]) -> list[str]:
    """The columns that some formulas use, each once."""
    return list(
        dict.fromkeys(name for text in formulas for name in parse_formula(text, columns).names)
    )


def _from_codebook(
    table: Table, book: Codebook, formulas: list[str], beside: list[str] | None, *declared: Any
) -> tuple[Table, Schema]:
    """The pilot with the codebook's missing codes, and the whole schema, which it may not fill."""
    released = [name for name, variable in book.variables.items() if variable.released]
    named = columns_named(formulas, released)
    table.check(name for name in named if name in book.variables)
    columns = None
    if beside is not None:
        columns = list(dict.fromkeys([*(name for name in named if name in released), *beside]))
    _, schema, _ = declare(pd.DataFrame(columns=list(book.variables)), book, columns, *declared)
    held = schema.variables.keys() & set(table.names)
    entries = [
        e for e in book.used if held.issuperset(parents_of(e.name) if e.is_term else [e.name])
    ]
    return book.with_entries(entries).apply(table)[0], schema


def _model(formula: str, pilot: Pilot, family: Any, link: Any, event: Level | None) -> MaskedModel:
    release = Release(pilot.exact, None)
    if family is not None or link is not None:
        return glm(
            formula, release, "binomial" if family is None else family, link=link, event=event
        )
    return binary_model(
        formula,
        release,
        event,
        Message("Give its family, such as ", Argument("family", "gaussian"), "."),
    )
