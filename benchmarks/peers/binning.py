"""Put a workload in the synthesizers' terms: columns of small whole numbers, and marginals."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from benchmarks.workloads import Workload, variables


@dataclass
class Coding:
    """Code k stands for `values[k]`. One more code, if needed, stands for a missing value."""

    values: pd.Index
    # The cuts between a binned number's codes. Without them, values are matched exactly.
    cuts: np.ndarray | None
    missing: bool

    @property
    def size(self) -> int:
        return len(self.values) + self.missing

    def encode(self, column: pd.Series) -> np.ndarray:
        codes = (
            self.values.get_indexer(column) if self.cuts is None else np.digitize(column, self.cuts)
        )
        return np.where(column.isna(), len(self.values), codes)

    def decode(self, codes: pd.Series) -> pd.Series:
        return pd.Series(self.values).reindex(codes).reset_index(drop=True)


def coding(column: pd.Series, bounds: tuple[float, float] | None, bins: int) -> Coding:
    """A factor or a short scale keeps its values. Others get equal bins, read as their middles."""
    observed, missing = column.dropna(), bool(column.isna().any())
    if bounds is None or observed.nunique() <= bins:
        return Coding(pd.Index(observed.drop_duplicates().sort_values()), None, missing)
    low, high = bounds
    edges = np.linspace(low, high, bins + 1)
    if (observed % 1 == 0).all():
        # Cut between whole numbers, so that a bin's middle is the middle of its values.
        edges = np.linspace(low, high + 1, bins + 1).round() - 0.5
    return Coding(pd.Index((edges[:-1] + edges[1:]) / 2), edges[1:-1], missing)


class BinnedTable:
    """A workload's table as `codes`, with the number of codes of each column as `domain`."""

    def __init__(self, workload: Workload, bins: int) -> None:
        raw = workload.raw
        self.codings = {name: coding(raw[name], workload.bounds.get(name), bins) for name in raw}
        self.codes = pd.DataFrame({name: self.codings[name].encode(raw[name]) for name in raw})
        self.domain = {name: self.codings[name].size for name in raw}

    def decode(self, codes: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({name: self.codings[name].decode(codes[name]) for name in codes})


def pairs(workload: Workload) -> list[tuple[str, ...]]:
    """The marginals to ask for: each pair within a model, and each unused column alone."""
    models = [variables(formula) for formula in workload.formulas]
    together = {pair for model in models for pair in combinations(sorted(model), 2)}
    used = set().union(*models)
    return sorted(together) + [(name,) for name in workload.raw if name not in used]
