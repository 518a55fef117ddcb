"""The options of the commands that read only a release."""

from typing import Any

from maskedglm.cli import options, values
from maskedglm.cli.options import add_command

# What `fit --show` can print, and the options that each has a use for.
VIEWS = {
    "coefficients": ("alpha", "interval", "plot"),
    "ratios": ("alpha", "interval", "plot"),
    "margins": ("alpha", "at", "dummy"),
    "tests": (),
    "pairs": ("alpha", "correction"),
    "statistics": ("alpha",),
    "methods": (),
    "table": ("alpha", "plot", "names", "tidy"),
}
_TIDY = "with --format csv, a row a figure, unrounded, in place of the printed table"


def _add_describe(commands: Any) -> None:
    purpose = "show a release's guarantee, means, missing shares and correlations"
    parser = add_command(commands, "describe", purpose, "release.json", "releases.describe")
    parser.add_argument("release", metavar="RELEASE", help=options.RELEASE)
    options.add_format(parser)


def _add_table_one(commands: Any) -> None:
    example = "release.json --columns age,race,smoking --by sick"
    parser = add_command(
        commands, "table-one", "make a paper's Table 1", example, "releases.table_one"
    )
    add = parser.add_argument
    add("release", metavar="RELEASE", help=options.RELEASE)
    add(
        "--columns",
        type=values.items,
        action="extend",
        metavar="A,B,C",
        help="the variables (default: all)",
    )
    add("--by", metavar="NAME", help="a factor whose levels head the columns")
    options.add_output(parser).add_argument("--tidy", action="store_const", const=True, help=_TIDY)


def _add_fit(commands: Any) -> None:
    example = "'sick ~ age + race | sex' release.json --show ratios"
    parser = add_command(
        commands, "fit", "fit a model, or several side by side", example, "fitting.fit"
    )
    add = parser.add_argument
    add("formula", nargs="+", metavar="FORMULA", help=f"one or more, {options.FORMULA}")
    add("release", metavar="RELEASE", help="a release or, with --sigma, a table masked elsewhere")
    add(
        "--sigma",
        type=values.sigma,
        action="extend",
        metavar="S",
        help="the noise SD of a table masked elsewhere: one number, or NAME=S",
    )
    options.add_model(parser)
    add = options.add_output(parser, "a forest plot").add_argument
    add(
        "--show",
        choices=list(VIEWS),
        metavar="WHAT",
        help=(
            "coefficients (default); odds or risk ratios; margins; Wald tests of terms; pairs of "
            "levels; statistics, such as the AUC; a methods paragraph; or a paper's table "
            "(default for several formulas)"
        ),
    )
    add(
        "--interval",
        metavar="KIND",
        help="wald (default), or robust, which keeps its coverage under weak signal",
    )
    add("--at", metavar="PLACE", help="for margins: overall (default), mean, median or zero")
    add(
        "--dummy",
        action="store_const",
        const=True,
        help="for margins: take a 0/1 column from 0 to 1",
    )
    add(
        "--correction",
        metavar="NAME",
        help="for pairs: hs (Holm-Sidak, default), holm, bonferroni or fdr_bh",
    )
    add(
        "--names",
        type=values.items,
        action="extend",
        metavar="A,B",
        help="for a table: a heading for each formula",
    )
    add("--tidy", action="store_const", const=True, help=f"for a table: {_TIDY}")
    options.add_reading(parser)


def _add_risks(commands: Any) -> None:
    example = "'sick ~ age + I(age**2) + sex' release.json --by age --at 30,50,70"
    purpose = "give adjusted risks, with their differences and ratios"
    parser = add_command(commands, "risks", purpose, example, "predicting.risks")
    add = parser.add_argument
    add("formula", metavar="FORMULA", help=options.FORMULA)
    add("release", metavar="RELEASE", help=options.RELEASE)
    add(
        "--by",
        required=True,
        metavar="NAME",
        help="the covariate to set to each of some values, for everyone",
    )
    add(
        "--at",
        type=values.items,
        action="extend",
        metavar="A,B,C",
        help="those values (default: a factor's levels, or seven across a number's range)",
    )
    add(
        "--reference",
        metavar="VALUE",
        help="the value that the others are compared with (default: the first)",
    )
    options.add_model(parser)
    options.add_output(parser, "the risks")


def _add_predict(commands: Any) -> None:
    example = "'sick ~ age + sex' release.json patients.csv --format csv"
    parser = add_command(
        commands, "predict", "predict for each row of a table", example, "predicting.predict"
    )
    add = parser.add_argument
    add("formula", metavar="FORMULA", help=options.FORMULA)
    add("release", metavar="RELEASE", help=options.RELEASE)
    add("rows", metavar="ROWS", help=f"raw values of the covariates: {options.TABLE}")
    options.add_model(parser)
    options.add_output(parser)
    options.add_reading(parser)


def add_analyst_commands(commands: Any) -> None:
    for add in (_add_describe, _add_table_one, _add_fit, _add_risks, _add_predict):
        add(commands)
