"""The options of the custodian's commands: codebook, publish, ledger and pool."""

from typing import Any

from maskedglm.cli import options, values
from maskedglm.cli.options import add_command


def _add_codebook(commands: Any) -> None:
    example = (
        "survey.dta -o codebook.csv --bounds age=18:80\n  maskedglm codebook survey.dta --check "
        "codebook.csv"
    )
    purpose = "draft a codebook from a data file, or check one"
    parser = add_command(commands, "codebook", purpose, example, "custodian_commands.codebook")
    parser.add_argument(
        "raw", nargs="?", metavar="RAW", help=f"{options.TABLE}; optional with --check"
    )
    task = parser.add_mutually_exclusive_group(required=True).add_argument
    task("-o", "--output", metavar="CODEBOOK", help="write a draft to this new .csv or .xlsx file")
    task(
        "--check", metavar="CODEBOOK", help="list this codebook's mistakes, and any misfit with RAW"
    )
    parser.add_argument(
        "--bounds",
        type=values.bounds,
        action="extend",
        metavar="NAME=LOW:HIGH",
        help="a public range to put in the draft; none is ever taken from the data",
    )
    options.add_reading(parser)


def _add_publish(commands: Any) -> None:
    example = "survey.dta codebook.csv public --epsilon 1 --ledger ledger.json --budget 2"
    purpose = "write a release, its codebook and a privacy statement to a new folder"
    parser = add_command(commands, "publish", purpose, example, "custodian_commands.publish")
    add = parser.add_argument
    add("raw", metavar="RAW", help=options.TABLE)
    add("codebook", metavar="CODEBOOK", help="a CSV or Excel sheet that declares every variable")
    add("folder", metavar="FOLDER", help="the folder to make, which is then ready to hand out")
    add(
        "--epsilon",
        type=values.number,
        required=True,
        help="the privacy target; smaller is more private",
    )
    add(
        "--ledger",
        required=True,
        metavar="FILE",
        help="the record of these people's releases; keep it with RAW",
    )
    add(
        "--budget",
        type=values.numbers,
        metavar="EPSILON[,DELTA]",
        help=(
            "start the ledger, with the most that all its releases may spend (default delta: "
            "--delta)"
        ),
    )
    options.add_guarantee(parser, "gaussian")
    add(
        "--dry-run",
        action="store_true",
        help="make every check and give every warning, but spend nothing",
    )
    options.add_reading(parser)


def _add_ledger(commands: Any) -> None:
    purpose = "show a data set's releases, and what is left of its budget"
    parser = add_command(commands, "ledger", purpose, "ledger.json", "custodian_commands.ledger")
    parser.add_argument("ledger", metavar="LEDGER", help="the file that was given to publish")
    options.add_format(parser)


def _add_pool(commands: Any) -> None:
    purpose = "combine Gaussian releases that share a codebook"
    parser = add_command(
        commands, "pool", purpose, "north south -o pooled.json", "custodian_commands.pool"
    )
    add = parser.add_argument
    add(
        "releases",
        nargs="+",
        metavar="RELEASE",
        help="two or more published folders or .json releases",
    )
    add("-o", "--output", required=True, metavar="POOLED", help="the .json file to write")
    add(
        "--people",
        choices=["different", "same"],
        default="different",
        help="sites with no person in common (default), or releases of one table",
    )


def add_commands(commands: Any) -> None:
    for add in (_add_codebook, _add_publish, _add_ledger, _add_pool):
        add(commands)
