"""What the holder should hear about the data before any budget is spent. None of it is published."""

from functools import partial
from typing import Any

from maskedglm.errors import DataWarning, MaskedGLMError, warn
from maskedglm.schema.codebook.codebook import Codebook
from maskedglm.schema.codebook.entry import Mistake, refusal
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import CleanRows, Counts
from maskedglm.tables.table import Chunk


def _count(schema: Schema, chunk: Chunk) -> Counts:
    return CleanRows(schema, chunk, strict=False).counts()


def check_data(codebook: Codebook, data: Any) -> Counts:
    """Read the data as `publish` would, with its warnings and refusals."""
    table, schema = codebook.apply(data)
    counts = table.fold(schema.column_types, partial(_count, schema))
    report_counts(codebook, counts)
    return counts


def report_counts(codebook: Codebook, counts: Counts) -> None:
    """Warn of values that were changed. Where most of a variable would be lost, the codebook is wrong."""
    total, mistakes = counts.kept + counts.dropped, []
    if not total:
        raise MaskedGLMError("The data have no rows. Check the table.")
    for entry in codebook.used:
        lost = counts.unrecognised[entry.name]
        if lost > total - counts.missing[entry.name]:
            problem = (
                f"Most of its values ({lost:,}) are not among its levels, and would be lost. Give the levels as the "
                "data hold them, as in 1=No; 2=Yes, and list under missing any that mean missing."
            )
            mistakes.append(Mistake(entry.row, "levels", entry.name, problem))
    if mistakes:
        raise refusal(codebook.origin, mistakes, codebook.columns, "does not fit the data")
    for notice in counts.notices():
        warn(notice, DataWarning)
    for name in codebook.variables:
        if counts.missing[name] == total:
            warn(f"{name!r} is missing in every row, so releasing it would only add noise to the others.", DataWarning)
