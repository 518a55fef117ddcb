"""How often 95% intervals cover the truth, for each model on data where its assumptions hold."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

import maskedglm as mg
from benchmarks.common import covers, in_parallel, report

SIGMA = np.array([[1, 0.5], [0.5, 1]])
Drawn = tuple[pd.DataFrame, np.ndarray]


def normal_classes(
    generator: np.random.Generator, nobs: int, shares: list[float], confounded: bool = False
) -> Drawn:
    """X is normal given the class and z. The truth has the intercepts only if there is no z."""
    slopes = np.array([[0, 0], [1, -0.5], [-0.5, 1]])[: len(shares)]
    means, z = 1 + slopes @ SIGMA, generator.uniform(-1, 1, nobs)
    chances = softmax(
        np.log(shares) + confounded * np.outer(z, [0, 1.5, -1][: len(shares)]), axis=1
    )
    classes = (generator.random((nobs, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    x = (
        means[classes]
        + confounded * np.outer(z, [1, 2])
        + generator.multivariate_normal([0, 0], SIGMA, nobs)
    )
    table = pd.DataFrame(
        {"y": pd.Categorical(classes, range(len(shares))), "a": x[:, 0], "b": x[:, 1], "z": z}
    )
    intercepts = np.log(np.divide(shares, shares[0])) - np.sum(
        (means + means[0]) / 2 * slopes, axis=1
    )
    return table, (slopes if confounded else np.column_stack([intercepts, slopes]))[1:].ravel()


def linear(generator: np.random.Generator, nobs: int) -> Drawn:
    table = pd.DataFrame(
        {"a": generator.exponential(size=nobs), "b": 1 * (generator.random(nobs) < 0.3)}
    )
    outcome = 2 + table["a"] - table["b"] + generator.uniform(-2, 2, nobs)
    return table.assign(y=outcome), np.array([2, 1, -1])


def pairwise(generator: np.random.Generator, nobs: int) -> Drawn:
    """A maximum-entropy law on a fine grid: a factor, a 0/1 column and a number on [0, 1]."""
    y, f, b, a = np.indices((2, 3, 2, 400)).reshape(4, -1)
    a = (a + 0.5) / 400
    truth = np.array([-1.5, 0.5, -0.5, 2.0, 0.8])
    log_odds = truth @ [np.ones_like(a), f == 1, f == 2, a, b]
    rows = generator.choice(
        len(y), nobs, p=softmax(y * log_odds - 2 * a + a**2 + a * b - 0.6 * f - b + 0.3 * f * b)
    )
    table = pd.DataFrame({"y": y[rows], "f": pd.Categorical(f[rows]), "a": a[rows], "b": b[rows]})
    return table, truth


@dataclass(frozen=True)
class Case:
    draw: Callable[..., Drawn]
    arguments: tuple[Any, ...]
    model: str
    formula: str
    sigma: float
    fit: dict[str, str] = field(default_factory=dict)
    interval: str = "wald"
    bounds: dict[str, tuple[int, int]] | None = None


PLAIN, ADJUSTED, MAXENT = "y ~ a + b", "y ~ a + b | z", {"method": "maxent"}
CASES = {
    "logit": Case(normal_classes, (5000, [0.6, 0.4]), "logit", PLAIN, 0.3),
    "logit, no noise": Case(normal_classes, (5000, [0.6, 0.4]), "logit", PLAIN, 0),
    "logit, moments": Case(
        normal_classes, (5000, [0.6, 0.4]), "logit", PLAIN, 0.3, {"cov_type": "moments"}
    ),
    "logit with |": Case(normal_classes, (5000, [0.6, 0.4], True), "logit", ADJUSTED, 0.3),
    "logit, 3% outcome": Case(normal_classes, (10_000, [0.97, 0.03]), "logit", PLAIN, 0.15),
    "logit, 3% outcome, no noise": Case(normal_classes, (10_000, [0.97, 0.03]), "logit", PLAIN, 0),
    "logit, weak signal, robust": Case(
        normal_classes, (5000, [0.6, 0.4]), "logit", PLAIN, 1.4, interval="robust"
    ),
    "mnlogit": Case(normal_classes, (5000, [0.5, 0.35, 0.15]), "mnlogit", PLAIN, 0.25),
    "mnlogit with |": Case(
        normal_classes, (5000, [0.5, 0.35, 0.15], True), "mnlogit", ADJUSTED, 0.25
    ),
    "ols": Case(linear, (5000,), "ols", PLAIN, 0.5),
    "maxent": Case(
        pairwise, (10_000,), "logit", "y ~ f + a + b", 0.2, MAXENT, bounds={"a": (0, 1)}
    ),
    "maxent, no noise": Case(
        pairwise, (10_000,), "logit", "y ~ f + a + b", 0, MAXENT, bounds={"a": (0, 1)}
    ),
}


def coverage(name: str, runs: int) -> pd.Series:
    """By coefficient, the share of runs whose interval covers it."""
    case = CASES[name]
    generator = np.random.default_rng(list(name.encode()))
    hits = []
    for _ in range(runs):
        table, truth = case.draw(generator, *case.arguments)
        levels = {
            column: values.cat.categories
            for column, values in table.select_dtypes("category").items()
        }
        seed = int(generator.integers(2**32))
        release = mg.mask(table, levels=levels, bounds=case.bounds, sigma=case.sigma, seed=seed)
        fit = getattr(mg, case.model)(case.formula, release).fit(**case.fit)
        hits.append(covers(fit.conf_int(method=case.interval), truth))
    return pd.concat(hits, axis=1).mean(axis=1)


def main() -> None:
    rows = []
    found = in_parallel(coverage, [(name, 2000) for name in CASES])
    for name, shares in zip(CASES, found, strict=True):
        intercept = shares.index.get_level_values(-1) == "Intercept"
        rows.append(
            (name, shares[~intercept].min(), shares[~intercept].max(), shares[intercept].min())
        )
    report(
        pd.DataFrame(rows, columns=["case", "slopes_lowest", "slopes_highest", "intercept_lowest"]),
        "coverage",
    )


if __name__ == "__main__":
    main()
