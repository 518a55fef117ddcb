"""The command: make the missing runs, each in its own environment, then print the tables."""

import argparse
import sys
from pathlib import Path

from benchmarks import peers
from benchmarks.peers.environment import ROOT, prepare, run_module
from benchmarks.peers.runs import CONTENDERS, OURS, PEERS, results_file
from benchmarks.peers.summary import summary
from benchmarks.workloads import NARROW, WIDE

GROUPS = {"peers": list(PEERS), "maskedglm": list(OURS)} | {name: [name] for name in CONTENDERS}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.peers",
        description=peers.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "folder", type=Path, nargs="?", help="the tables; without it, only print the summary"
    )
    parser.add_argument(
        "--only", nargs="+", choices=GROUPS, help="what to run; everything by default"
    )
    parser.add_argument(
        "--again", action="store_true", help="first delete the results of what --only names"
    )
    parser.add_argument("--runs", type=int, help="the most runs for one table and ε")
    parser.add_argument("--results", type=Path, default=ROOT / "benchmarks" / "results")
    parser.add_argument(
        "--environment", type=Path, default=ROOT / ".venv" / "peers", help="made if it is not there"
    )
    arguments = parser.parse_args()
    if arguments.folder is None and (arguments.only or arguments.again or arguments.runs):
        parser.error("give the folder that holds the tables")
    if arguments.folder and not any(
        (arguments.folder / f"{name}.csv.gz").exists() for name in (*WIDE, *NARROW)
    ):
        parser.error(f"{arguments.folder} holds none of the tables, such as {WIDE[0]}.csv.gz")
    if arguments.again and not arguments.only:
        parser.error("--again deletes results, so name them with --only")
    if arguments.runs is not None and arguments.runs < 1:
        parser.error("--runs must be 1 or more")
    return arguments


def run_chosen(arguments: argparse.Namespace) -> None:
    chosen = {name for group in arguments.only or GROUPS for name in GROUPS[group]}
    arguments.results.mkdir(parents=True, exist_ok=True)
    if arguments.again:
        for name in chosen:
            results_file(arguments.results, name).unlink(missing_ok=True)
    for side in (PEERS, OURS):
        if names := [name for name in side if name in chosen]:
            python = prepare(arguments.environment) if side is PEERS else Path(sys.executable)
            most_runs = arguments.runs or sys.maxsize
            run_module(
                python,
                "benchmarks.peers.runs",
                arguments.folder,
                arguments.results,
                most_runs,
                *names,
            )


def main() -> None:
    arguments = parse()
    if arguments.folder:
        run_chosen(arguments)
    print(summary(arguments.results))


if __name__ == "__main__":
    main()
