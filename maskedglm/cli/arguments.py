"""The commands' options and help."""

import argparse
import csv
from typing import Any, NoReturn

from maskedglm.version import __version__

_FORMULA = "such as 'hypertension ~ age + race | gender'; terms after | are adjusted for"
_TABLE = "CSV or TSV (also .gz), Parquet, Excel, Stata, SPSS, SAS or .rds"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"maskedglm: error: {message}. See '{self.prog} --help'.\n")


def _list(text: str) -> list[str]:
    """Comma-separated text, with double quotes around an item that has a comma."""
    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True), []) if item.strip()]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _numbers(text: str) -> list[float]:
    return [_number(item) for item in _list(text)]


def _bounds(text: str) -> list[tuple[str, tuple[float, float]]]:
    # A term such as 'maximum(x, 0)' has commas of its own, so a comma ends an item only after a range.
    items, pending = [], ""
    for piece in text.split(","):
        name, _, span = (pending + piece).rpartition("=")
        if name and span.count(":") == 1:
            low, high = span.split(":")
            items.append((name.strip(), (_number(low), _number(high))))
            pending = ""
        else:
            pending += piece + ","
    if pending:
        raise argparse.ArgumentTypeError(f"write NAME=LOW:HIGH, such as age=18:80, not {text!r}")
    return items


def _levels(text: str) -> tuple[str, list[str]]:
    name, _, levels = text.partition("=")
    if not (name and levels):
        raise argparse.ArgumentTypeError(f"write NAME=BASE,OTHER,..., such as smoker=No,Yes, not {text!r}")
    return name.strip(), _list(levels)


def _sigma(text: str) -> list[tuple[str, float]]:
    return [(item.rpartition("=")[0], _number(item.rpartition("=")[2])) for item in _list(text)]


def _command(commands: Any, name: str, purpose: str, example: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=purpose,
        description=purpose[0].upper() + purpose[1:] + ".",
        epilog=f"example:\n  maskedglm {name} {example}" if example else None,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def _add_schema(parser: argparse.ArgumentParser, columns: str) -> None:
    add = parser.add_argument
    add("--columns", type=_list, action="extend", metavar="A,B,C", help=columns)
    add(
        "--bounds",
        type=_bounds,
        action="extend",
        metavar="NAME=LOW:HIGH",
        help="a public range; one for each numeric column other than 0/1",
    )
    add(
        "--levels",
        type=_levels,
        action="append",
        metavar="NAME=A,B,C",
        help="a factor's levels, base first; repeat for each factor",
    )
    add(
        "--terms",
        action="append",
        metavar="TERM",
        help="also release a term, such as age:gender or 'log(bmi)'; may be repeated",
    )
    add("--delta", type=_number, default=1e-6, help="the guarantee's delta (default: 1e-6)")
    add(
        "--accountant",
        choices=["tight", "published"],
        default="tight",
        help="tight (default) is ours and not peer reviewed; published is the paper's",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table, where it is ambiguous").add_argument
    add("--encoding", help="the code page of a file that is not Unicode, such as cp1250")
    add("--delimiter", help="one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--header-row", type=int, metavar="N", help="the row of column names, from 1")
    add("--sheet", help="the workbook's sheet")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="another spelling or code for missing; may be repeated",
    )


def _add_output(parser: argparse.ArgumentParser, plot: str) -> None:
    add = parser.add_argument
    add("--event", metavar="LEVEL", help="the outcome's level to model (default: its second)")
    add("--alpha", type=_number, default=0.05, help="the level of tests and intervals (default: 0.05)")
    add("--format", choices=["text", "csv", "json", "latex", "html"], default="text", help="(default: text)")
    add("--plot", metavar="FILE", help=f"draw {plot} in a .png, .pdf or .svg file")


def _add_mask(commands: Any) -> None:
    example = "raw.csv -o release.csv --columns sick,age,sex --bounds age=18:80 \\\n"
    example += "    --levels sick=No,Yes --levels sex=F,M --epsilon 1"
    parser = _command(commands, "mask", "turn a sensitive table into a private release", example)
    add = parser.add_argument
    add("raw", metavar="RAW", help=_TABLE)
    add(
        "-o",
        "--output",
        required=True,
        metavar="RELEASE",
        help=".csv (with a manifest beside it), .parquet, or .json (moments only)",
    )
    noise = parser.add_mutually_exclusive_group(required=True).add_argument
    noise("--epsilon", type=_number, help="the privacy target; smaller is more private")
    noise(
        "--sigma",
        type=_sigma,
        action="extend",
        metavar="S",
        help="the noise SD instead: one number, or NAME=S for each column",
    )
    _add_schema(parser, "the columns to release (default: all); each adds noise to the others")
    add("--seed", type=int, metavar="N", help="for examples only: whoever knows the seed can remove the noise")
    _add_reading(parser)


def _add_fit(commands: Any) -> None:
    parser = _command(commands, "fit", "fit a model to a release", "'sick ~ age | sex' release.csv --method maxent")
    add = parser.add_argument
    add("formula", metavar="FORMULA", help=_FORMULA)
    add("release", metavar="RELEASE", help="a release or, with --sigma, a table masked elsewhere")
    add(
        "--model",
        choices=["logit", "mnlogit", "ols"],
        default="logit",
        help="for two classes (default), many, or a number",
    )
    add(
        "--method",
        choices=["cls", "maxent", "naive_ls", "naive_mle"],
        default="cls",
        help="cls (default) assumes normal covariates; maxent uses their ranges and levels",
    )
    add(
        "--cov-type", choices=["sandwich", "moments"], help="(default: sandwich, or moments for ols and .json releases)"
    )
    add(
        "--interval",
        choices=["wald", "robust"],
        default="wald",
        help="robust intervals keep their coverage under weak signal",
    )
    add(
        "--sigma",
        type=_sigma,
        action="extend",
        metavar="S",
        help="the noise SD of a table masked elsewhere: one number, or NAME=S",
    )
    add("--base", metavar="LEVEL", help="mnlogit's base class (default: the first)")
    _add_output(parser, "the odds ratios")
    _add_reading(parser)


def _add_studies(commands: Any) -> None:
    parser = _command(
        commands, "compare", "set a release's fits beside the raw data's", "'sick ~ age | sex' raw.csv release.csv"
    )
    add = parser.add_argument
    add("formula", metavar="FORMULA", help=_FORMULA)
    add("raw", metavar="RAW", help=_TABLE)
    add("release", metavar="RELEASE", help="the release made from it")
    add("--engine", choices=["statsmodels", "r"], default="statsmodels", help="what fits the raw data; r is R's glm")
    _add_output(parser, "a forest plot")
    _add_reading(parser)

    example = "'sick ~ age | sex' pilot.csv --bounds age=18:80 --nobs 10000,100000 --power 0.8"
    parser = _command(commands, "plan", "forecast a release's precision and power from pilot data", example)
    add = parser.add_argument
    add("formula", metavar="FORMULA", help=_FORMULA)
    add("raw", metavar="PILOT", help="a pilot or simulated table; the sensitive table is outside the guarantee")
    add("--nobs", type=_numbers, action="extend", metavar="N,N", help="numbers of rows (default: the pilot's)")
    add("--epsilon", type=_numbers, action="extend", metavar="E,E", help="(default: 0.5,1,2,5)")
    add("--power", type=_number, help="also solve for the n and epsilon that reach this power")
    _add_schema(parser, "columns to be released beside the formula's")
    _add_output(parser, "the plan")
    _add_reading(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="maskedglm",
        description="Logistic regression on data released under matrix masking plus noise.",
        epilog="Start with 'maskedglm demo'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"maskedglm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_mask(commands)
    _add_fit(commands)
    describe = _command(commands, "describe", "show a release's guarantee, means, SDs and correlations", "release.csv")
    describe.add_argument("release", metavar="RELEASE", help="a .csv, .parquet or .json release")
    describe.add_argument("--format", choices=["text", "csv", "json"], default="text", help="(default: text)")
    _add_studies(commands)
    _command(commands, "demo", "mask a real health survey and fit a model to the release", "")
    return parser
