"""
maskedglm beside AIM on equal terms, on the five studies at ε = 1 and 3.

    python -m benchmarks.peers.like_for_like FOLDER --only aim         about two minutes a run
    python -m benchmarks.peers.like_for_like FOLDER --only maskedglm
    python -m benchmarks.peers.like_for_like                           print the comparison

Rows go to results/like_for_like_*.csv as each run finishes, and a rerun makes only the runs that
are missing. The comparison uses the runs that both sides have made.

- Both sides protect the adding or removing of one row, with δ = 1e-6.
- Both get only the variables that the study's logistic formulas use, clipped to their bounds.
- Run k of both sides releases the same resample of the rows. Coverage is the share of 95% intervals
  that include the whole table's estimate. Error, width and clear findings are against the raw fit
  to that resample.
- A clear finding is a raw slope with p < 0.001. It is kept if its 95% interval excludes zero on the
  same side. A fit that fails has an infinite error, covers nothing and keeps nothing.
- AIM is set up as `python -m benchmarks.peers --help` describes, but with the bins, model size and
  iterations that its rows record. It is told the number of rows at no cost.
"""

import argparse
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.peers.environment import ROOT, prepare, run_module
from benchmarks.peers.scores import FAILED, Released, accuracy, findings, timed
from benchmarks.workloads import STUDIES, Workload, load

EPSILONS = (1.0, 3.0)
# Each side's module, with a function SIDE_release. It loads in that side's environment only.
SIDES = {"maskedglm": "ours", "aim": "synthetic"}
RUN = ["data", "epsilon", "seed"]
FORMATS = {
    "error": "{:.3f}".format,
    "worst_error": "{:.3f}".format,
    "width": "{:.2f}".format,
    "coverage": "{:.0%}".format,
}


def schedule(runs: int) -> list[tuple[str, float, int]]:
    """Each study, ε and seed, in an order that may be cut short: the smaller studies come first."""
    return [
        (data, epsilon, seed)
        for seed, studies in product(range(runs), (STUDIES[:3], STUDIES[3:]))
        for epsilon, data in product(EPSILONS, studies)
    ]


def score_run(
    release: Callable[[Workload, float, int], Released], whole: Workload, epsilon: float, seed: int
) -> pd.DataFrame:
    """Release one resample of the rows, and give a row for each model."""
    sample = whole.resample(seed)
    # The noise must not come from the stream of random numbers that chose the rows.
    released, seconds = timed(release, sample, epsilon, 1_000_000 + seed)
    rows = []
    for model, (reference, truth) in enumerate(zip(sample.fits, whole.fits, strict=True)):
        estimate = released.estimate(reference.formula)
        quality = FAILED if estimate is None else accuracy(reference, *estimate, truth.slopes)
        counts = (len(reference.slopes), *findings(reference, estimate))
        rows.append((whole.name, epsilon, seed, model, *quality, *counts))
    columns = [*RUN, "model", "error", "coverage", "width", "slopes", "clear", "kept"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(release_seconds=seconds, settings=released.settings)


def measure(folder: Path, results: Path, side: str, runs: int) -> None:
    """Make each of one side's runs that `results` lacks, in this process."""
    release = getattr(import_module(f"benchmarks.peers.{SIDES[side]}"), f"{side}_release")
    workload = cache(lambda name: load(folder, name).formulas_only())
    path = _results_file(results, side)
    done = set(pd.read_csv(path, index_col=RUN).index) if path.exists() else set()
    results.mkdir(parents=True, exist_ok=True)
    for data, epsilon, seed in schedule(runs):
        if (data, epsilon, seed) in done:
            continue
        print(f"{side}: {data}, epsilon {epsilon:g}, seed {seed}", flush=True)
        rows = score_run(release, workload(data), epsilon, seed)
        rows.to_csv(path, mode="a", header=not path.exists(), index=False, float_format="%.4g")


def comparison(results: Path) -> pd.DataFrame:
    """A row for each study, ε and side, over the runs that every side with results has made."""
    paths = {side: _results_file(results, side) for side in SIDES}
    sides = [pd.read_csv(path).assign(side=side) for side, path in paths.items() if path.exists()]
    if not sides:
        return pd.DataFrame()
    rows = pd.concat(sides, ignore_index=True)
    rows = rows[rows.groupby(RUN)["side"].transform("nunique") == len(sides)]
    rows = rows.assign(covered=rows["coverage"] * rows["slopes"], failed=rows["width"].isna())
    cells = rows.groupby(["data", "epsilon", "side"])
    return cells.agg(
        runs=("seed", "nunique"),
        error=("error", "median"),
        worst_error=("error", "max"),
        width=("width", "median"),
        clear=("clear", "sum"),
        kept=("kept", "sum"),
        failures=("failed", "sum"),
    ).assign(coverage=cells["covered"].sum() / cells["slopes"].sum())


def _results_file(results: Path, side: str) -> Path:
    return results / f"like_for_like_{side}.csv"


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.peers.like_for_like",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path, nargs="?", help="the tables; without it, only print")
    parser.add_argument("--only", choices=SIDES, help="the side to run; both by default")
    parser.add_argument("--runs", type=int, help="the runs for each study and ε; 2 by default")
    parser.add_argument("--results", type=Path, default=ROOT / "benchmarks" / "results")
    parser.add_argument(
        "--environment", type=Path, default=ROOT / ".venv" / "peers", help="made if it is not there"
    )
    arguments = parser.parse_args()
    if arguments.runs is not None and arguments.runs < 1:
        parser.error("--runs must be 1 or more")
    if arguments.folder is None and (arguments.only or arguments.runs):
        parser.error("give the folder of the tables")
    if arguments.folder and not (arguments.folder / "studies.json").exists():
        parser.error(f"{arguments.folder} has no studies.json")
    return arguments


def main() -> None:
    """Make the missing runs, then print the comparison."""
    arguments = _parse()
    folder, results, runs = arguments.folder, arguments.results, arguments.runs or 2
    if folder and arguments.only != "aim":
        measure(folder, results, "maskedglm", runs)
    if folder and arguments.only != "maskedglm":
        python = prepare(arguments.environment)
        if python.parents[1].resolve() != Path(sys.prefix).resolve():
            # Hand over to the peers' Python, which prints the comparison too.
            options = ["--runs", runs, "--results", results, "--environment", arguments.environment]
            run_module(python, __spec__.name, folder, "--only", "aim", *options)
            return
        measure(folder, results, "aim", runs)
    table = comparison(results)
    print(
        "There is nothing to compare yet." if table.empty else table.to_string(formatters=FORMATS)
    )


if __name__ == "__main__":
    main()
