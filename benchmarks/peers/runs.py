"""The runs to make, most valuable first, and the files that keep their rows as they come."""

import sys
from functools import cache
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.workloads import NARROW, WIDE, load

EPSILONS = (1.0, 0.5, 5.0)


class Contender(NamedTuple):
    """The module with a function of the contender's name, and its runs on each kind of table."""

    module: str
    wide_runs: int
    narrow_runs: int
    epsilons: tuple[float, ...] = EPSILONS


PEERS = {
    "binning": Contender("synthetic", 1, 1, (np.inf,)),
    "diffprivlib": Contender("perturbation", 20, 20),
    "aim_8": Contender("synthetic", 1, 3),
    "mst": Contender("synthetic", 1, 2),
    # Finer bins pay only where the noise is small.
    "aim_16": Contender("synthetic", 1, 3, (1.0, 5.0)),
}
OURS = {"gaussian": Contender("ours", 20, 20), "matrix": Contender("ours", 5, 20)}
CONTENDERS = PEERS | OURS


class Run(NamedTuple):
    contender: str
    data: str
    epsilon: float
    seed: int


def results_file(results: Path, contender: str) -> Path:
    return results / f"peers_{contender}.csv"


def schedule(contenders: list[str], tables: list[str], most_runs: int) -> list[Run]:
    """Every cell gets a run before any gets a second, and ε = 1 comes first."""
    runs = []
    for data, name in product(tables, contenders):
        contender = CONTENDERS[name]
        count = min(most_runs, contender.wide_runs if data in WIDE else contender.narrow_runs)
        runs += [
            Run(name, data, epsilon, seed)
            for epsilon in contender.epsilons
            for seed in range(count)
        ]
    return sorted(runs, key=lambda run: (run.seed, (np.inf, *EPSILONS).index(run.epsilon)))


def finished(results: Path, contender: str) -> set[Run]:
    path = results_file(results, contender)
    if not path.exists():
        return set()
    return {
        Run(contender, *key)
        for key in pd.read_csv(path)[["data", "epsilon", "seed"]].itertuples(index=False)
    }


def measure(folder: Path, results: Path, contenders: list[str], most_runs: int) -> None:
    """Make each run that `results` lacks, on the tables that `folder` holds."""
    tables = [name for name in (*NARROW, *WIDE) if (folder / f"{name}.csv.gz").exists()]
    done = set().union(*(finished(results, name) for name in contenders))
    waiting = [run for run in schedule(contenders, tables, most_runs) if run not in done]
    workload = cache(load)
    for count, run in enumerate(waiting, 1):
        # Each module loads in one of the two environments only.
        module = import_module(f"benchmarks.peers.{CONTENDERS[run.contender].module}")
        scorer = getattr(module, run.contender)
        scores = pd.DataFrame(scorer(workload(folder, run.data), run.epsilon, run.seed))
        rows = pd.DataFrame({"data": run.data, "epsilon": run.epsilon, "seed": run.seed, **scores})
        path = results_file(results, run.contender)
        rows.to_csv(path, mode="a", header=not path.exists(), index=False, float_format="%.4g")
        print(f"{count}/{len(waiting)} {run}: median error {scores.error.median():.3f}", flush=True)


if __name__ == "__main__":
    measure(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[4:], int(sys.argv[3]))
