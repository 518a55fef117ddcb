"""The parser, and the commands that read raw data: mask, plan and compare."""

import argparse
from collections.abc import Callable
from importlib import import_module
from typing import Any, NoReturn

from maskedglm.cli import custodian_arguments, options, values
from maskedglm.cli.analyst_arguments import add_analyst_commands
from maskedglm.cli.options import add_command
from maskedglm.escaping import terminal_text
from maskedglm.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"maskedglm: error: {terminal_text(message)}. See '{self.prog} --help'.\n")


def _add_mask(commands: Any) -> None:
    example = "raw.csv -o release.json --mechanism gaussian --epsilon 1 \\\n"
    example += (
        "    --columns sick,age,sex --bounds age=18:80 --levels sick=No,Yes --levels sex=1=F,2=M"
    )
    parser = add_command(
        commands, "mask", "turn a sensitive table into a private release", example, "releases.mask"
    )
    add = parser.add_argument
    add("raw", metavar="RAW", help=options.TABLE)
    add(
        "-o",
        "--output",
        required=True,
        metavar="RELEASE",
        help=(
            ".json; or, for a matrix release with its rows, .csv (with a manifest beside it) or "
            ".parquet"
        ),
    )
    noise = parser.add_mutually_exclusive_group(required=True).add_argument
    noise("--epsilon", type=values.number, help="the privacy target; smaller is more private")
    noise(
        "--sigma",
        type=values.sigma,
        action="extend",
        metavar="S",
        help=(
            "for the matrix mechanism, the noise SD instead: one number, or NAME=S for each column"
        ),
    )
    options.add_guarantee(parser, "matrix")
    add("--seed", type=int, metavar="N", help="for tests only: a seeded release is not private")
    options.add_declarations(
        parser, "the columns to release (default: all); each adds noise to the others"
    )
    options.add_reading(parser)


def _add_plan(commands: Any) -> None:
    example = '"sick ~ age | sex" pilot.csv --codebook codebook.csv --nobs 10000,50000'
    parser = add_command(
        commands, "plan", "forecast a release's precision from pilot data", example, "studies.plan"
    )
    add = parser.add_argument
    add("formula", nargs="+", metavar="FORMULA", help=f"one or more, {options.FORMULA}")
    add(
        "raw",
        metavar="PILOT",
        help="a pilot or simulated table; the sensitive table is outside the guarantee",
    )
    add(
        "--nobs",
        type=values.numbers,
        action="extend",
        metavar="N,N",
        help="numbers of rows (default: the pilot's)",
    )
    add(
        "--epsilon",
        type=values.numbers,
        action="extend",
        metavar="E,E",
        help="(default: 0.5,1,2,5)",
    )
    add(
        "--power", type=values.number, help="also solve for the n and epsilon that reach this power"
    )
    options.add_guarantee(parser, "gaussian with --codebook, else matrix")
    options.add_family(parser)
    options.add_event(parser)
    options.add_declarations(
        parser, "columns to release beside the formulas' (default: the codebook's, or none)"
    )
    options.add_output(parser, "the plan")
    options.add_reading(parser)


def _add_compare(commands: Any) -> None:
    example = '"sick ~ age | sex" raw.csv release.json'
    parser = add_command(
        commands,
        "compare",
        "set a release's fits beside the raw data's",
        example,
        "studies.compare",
    )
    add = parser.add_argument
    add("formula", metavar="FORMULA", help=options.FORMULA)
    add("raw", metavar="RAW", help=options.TABLE)
    add("release", metavar="RELEASE", help="the release made from it")
    add(
        "--engine",
        metavar="NAME",
        default="statsmodels",
        help="what fits the raw data: statsmodels (default), or r",
    )
    add(
        "--codebook",
        metavar="FILE",
        help="the release's codebook, for its missing codes and recodes",
    )
    options.add_event(parser)
    options.add_output(parser, "a forest plot")
    options.add_reading(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="maskedglm",
        description=(
            "Release a table with differential privacy, and write a paper from the release."
        ),
        epilog="Start with 'maskedglm demo'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"maskedglm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    add_analyst_commands(commands)
    custodian_arguments.add_commands(commands)
    _add_plan(commands)
    _add_mask(commands)
    _add_compare(commands)
    add_command(
        commands, "demo", "publish a real health survey, and analyse the release", "", "demo.demo"
    )
    return parser


def command_of(arguments: argparse.Namespace) -> Callable[[argparse.Namespace], None]:
    """Only now is its module imported, and with it the numerical libraries."""
    module, _, function = arguments.run.partition(".")
    return getattr(import_module(f"maskedglm.cli.{module}"), function)
