"""What the custodian's commands do."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from maskedglm.cli.inputs import given, open_raw, refuse_idle
from maskedglm.cli.options import READING
from maskedglm.cli.output import Output, print_output, text_rows
from maskedglm.custodian import publishing
from maskedglm.custodian.checks import check_data
from maskedglm.custodian.drafting import draft_codebook
from maskedglm.custodian.examples import command_line
from maskedglm.custodian.ledger import read_ledger
from maskedglm.custodian.page import STATEMENT_FILE
from maskedglm.errors import MaskedGLMError
from maskedglm.escaping import terminal_text
from maskedglm.release import pooling
from maskedglm.release.release import RELEASE_FILE
from maskedglm.reporting.report import Report
from maskedglm.schema.codebook.reading import read_codebook


def codebook(arguments: Namespace) -> None:
    (_draft if arguments.check is None else _check)(arguments)


def _draft(arguments: Namespace) -> None:
    if arguments.raw is None:
        raise MaskedGLMError(
            "Name the data file to draft from, as in: maskedglm codebook survey.dta -o "
            "codebook.csv."
        )
    bounds = dict(arguments.bounds or [])
    if len(bounds) < len(arguments.bounds or []):
        raise MaskedGLMError("--bounds gives one column two ranges. Give each once.")
    book = draft_codebook(open_raw(arguments.raw, arguments), arguments.output, bounds=bounds)
    task = (
        "Settle each row to confirm, and clear its confirm cell."
        if book.unconfirmed
        else "Read it through."
    )
    check = command_line(
        ["maskedglm", "codebook", arguments.raw, "--check", arguments.output, *_reading(arguments)]
    )
    print(f"{book!r}\n" + terminal_text(f"Wrote {arguments.output}. {task} Then run: {check}"))


def _reading(arguments: Namespace) -> Iterator[str]:
    """
    The reading options that were typed, which later commands need too. The draft has the missing
    codes.
    """
    for name, value in given(arguments, *READING).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        elif name != "missing":
            yield from (f"--{flag}", str(value))


def _check(arguments: Namespace) -> None:
    refuse_idle(arguments, ["bounds"], "--check")
    if arguments.raw is None:
        # With no table, the options that can only mean the codebook are for it.
        refuse_idle(arguments, ["header_row", "last_row", "row_names", "missing"], "a codebook")
    book = read_codebook(
        arguments.check, **given(arguments, *READING) if arguments.raw is None else {}
    )
    book.check_ready()
    if arguments.raw is None:
        verdict = "It has no mistakes."
    else:
        counts = check_data(book, open_raw(arguments.raw, arguments))
        verdict = terminal_text(f"It fits the {counts.kept:,} rows of {arguments.raw}.")
    print(f"{book!r}\n{verdict}")


def publish(arguments: Namespace) -> None:
    options = given(
        arguments, "epsilon", "delta", "mechanism", "accountant", "ledger", "budget", "dry_run"
    )
    print(
        publishing.publish(
            open_raw(arguments.raw, arguments), arguments.codebook, arguments.folder, **options
        )
    )


def ledger(arguments: Namespace) -> None:
    found = read_ledger(arguments.ledger)
    if arguments.format == "text":
        print(found)
        return
    table = found.to_frame()
    amounts = {name: getattr(found, name)._asdict() for name in ("budget", "spent", "left")}
    rows = text_rows(table.drop(columns="sha256").set_axis(range(1, len(table) + 1)), "release")
    report = Report("Privacy ledger", [("Releases", str(len(table)))], [rows], found.balance())
    print_output(arguments.format, Output(report, table, {**amounts, "releases": table}))


def pool(arguments: Namespace) -> None:
    paths = [Path(name).expanduser() for name in arguments.releases]
    files = [path / RELEASE_FILE if path.is_dir() else path for path in paths]
    output = Path(arguments.output).expanduser()
    pooled = pooling.pool(files, arguments.people)
    if output.exists() and any(map(output.samefile, files)):
        raise MaskedGLMError(
            f"{output} is one of the releases to pool, and would be lost. Choose another name."
        )
    if output.name == RELEASE_FILE and output.with_name(STATEMENT_FILE).exists():
        raise MaskedGLMError(f"{output} was published, and would be lost. Choose another name.")
    pooled.save(output)
    print(f"{pooled!r}\n" + terminal_text(f"Wrote {output}."))
