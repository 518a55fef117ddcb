"""
The options that several commands share. An option that may not apply defaults to None, so it can be
refused.
"""

from argparse import ArgumentParser, BooleanOptionalAction, RawDescriptionHelpFormatter
from typing import Any

from maskedglm.cli import values

FORMULA = 'such as "hypertension ~ age + race | gender"; terms after | are adjusted for'
TABLE = "CSV or TSV (also compressed), Parquet, Excel, Stata, SPSS, SAS or .rds"
RELEASE = "a published folder, or a .json, .csv or .parquet release"
READING = (
    "encoding",
    "delimiter",
    "decimal",
    "header_row",
    "last_row",
    "row_names",
    "sheet",
    "missing",
)


def add_command(commands: Any, name: str, purpose: str, example: str, run: str) -> ArgumentParser:
    """`run` names the module of this package, and its function, that does the work."""
    parser = commands.add_parser(
        name,
        help=purpose,
        description=purpose[0].upper() + purpose[1:] + ".",
        epilog=f"example:\n  maskedglm {name} {example}".rstrip(),
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    return parser


def add_declarations(parser: ArgumentParser, columns: str) -> None:
    add = parser.add_argument_group("what is released").add_argument
    add("--codebook", metavar="FILE", help="a CSV or Excel sheet that declares every variable")
    add("--columns", type=values.items, action="extend", metavar="A,B,C", help=columns)
    add(
        "--bounds",
        type=values.bounds,
        action="extend",
        metavar="NAME=LOW:HIGH",
        help="a public range; one for each numeric column other than 0/1",
    )
    add(
        "--levels",
        type=values.levels,
        action="append",
        metavar="NAME=A,B,C",
        help="a factor's levels, base first, each a label or CODE=LABEL; repeat for each factor",
    )
    add(
        "--terms",
        action="append",
        metavar="TERM",
        help="also release a term, such as age:gender or 'log(bmi)'; may be repeated",
    )


def add_guarantee(parser: ArgumentParser, default: str) -> None:
    add = parser.add_argument
    add(
        "--mechanism",
        metavar="NAME",
        help=(
            "matrix is the paper's; gaussian keeps every row and is more accurate (default: "
            f"{default})"
        ),
    )
    add("--delta", type=values.number, default=1e-6, help="the guarantee's delta (default: 1e-6)")
    add(
        "--accountant",
        metavar="NAME",
        help=(
            "for the matrix mechanism: tight (default) is ours and not peer reviewed; published "
            "is the paper's"
        ),
    )


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table, where it is ambiguous").add_argument
    add("--encoding", help="the code page of a file that is not Unicode, such as cp1250")
    add("--delimiter", help="one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--header-row", type=int, metavar="N", help="the row of column names, from 1")
    add(
        "--last-row",
        type=int,
        metavar="N",
        help="the row of the last person, from 1; notes below it are left out",
    )
    add(
        "--row-names",
        action=BooleanOptionalAction,
        help="whether each row starts with a name, as in R's write.table",
    )
    add("--sheet", help="the workbook's sheet")
    add(
        "--missing",
        action="append",
        metavar="[NAME=]CODE",
        help=(
            "a code or label that means missing: -9 for all columns, or visits=98,99 for one; may "
            "be repeated"
        ),
    )


def add_event(parser: Any) -> None:
    parser.add_argument(
        "--event", metavar="LEVEL", help="the outcome's level to model (default: its second)"
    )


def add_family(parser: Any) -> None:
    parser.add_argument(
        "--family", metavar="NAME", help="fit a GLM: binomial, poisson, gaussian or gamma"
    )
    parser.add_argument("--link", metavar="NAME", help="its link, such as probit, log or identity")


def add_model(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the model")
    add = group.add_argument
    add(
        "--model",
        choices=["logit", "mnlogit", "ols", "glm"],
        help="for two classes (default), many classes, a number, or a --family",
    )
    add_family(group)
    add_event(group)
    add("--base", metavar="LEVEL", help="mnlogit's base class (default: the first)")
    add(
        "--method",
        metavar="NAME",
        help=(
            "cls, maxent, naive_ls or naive_mle (default: cls on a matrix release, maxent on a "
            "Gaussian one)"
        ),
    )
    add("--cov-type", metavar="NAME", help="sandwich or moments, where the method has a choice")


def add_format(parser: Any) -> None:
    formats = ["text", "csv", "json", "latex", "html"]
    parser.add_argument("--format", choices=formats, default="text", help="(default: text)")


def add_output(parser: ArgumentParser, plot: str | None = None) -> Any:
    """Returns the group, for a command's own options."""
    group = parser.add_argument_group("the output")
    group.add_argument(
        "--alpha", type=values.number, help="the level of tests and intervals (default: 0.05)"
    )
    add_format(group)
    if plot:
        group.add_argument(
            "--plot", metavar="FILE", help=f"draw {plot} in a .png, .pdf or .svg file"
        )
    return group
