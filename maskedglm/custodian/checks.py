"""
What the custodian should hear about the data before any budget is spent. None of it is published.
"""

from functools import partial
from typing import Any

from maskedglm.errors import DataWarning, MaskedGLMError, warn
from maskedglm.release.scrutiny import Guesses, check_fit
from maskedglm.schema.codebook.codebook import Codebook
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import CleanRows, Counts
from maskedglm.tables.table import Chunk


def _count(schema: Schema, chunk: Chunk) -> Counts:
    return CleanRows(schema, chunk, strict=False).counts()


def check_data(codebook: Codebook, data: Any) -> Counts:
    """Read the data as `publish` would, with its warnings and refusals."""
    table, schema = codebook.apply(data, on_guess=Guesses(refuse=True, keeps_empty_rows=True))
    counts = table.fold(schema.column_types, partial(_count, schema))
    report_counts(codebook, counts)
    return counts


def report_counts(codebook: Codebook, counts: Counts) -> None:
    """
    Warn of values that were changed. Where most of a variable would be lost, the codebook is wrong.
    """
    total = counts.kept + counts.dropped
    if not total:
        raise MaskedGLMError("The data have no rows. Check the table.")
    check_fit(codebook, codebook.schema, counts)
    for notice in counts.notices():
        warn(notice, DataWarning)
    for name in codebook.variables:
        if counts.missing[name] == total:
            warn(
                f"{name!r} is missing in every row, so releasing it would only add noise to the "
                "others.",
                DataWarning,
            )
