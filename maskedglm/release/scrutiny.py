"""
What a guarantee demands of the data, beyond their being readable: no guessed layout, and a codebook
that fits.
"""

from collections.abc import Iterator

from maskedglm.errors import MaskedGLMError
from maskedglm.messages import Message
from maskedglm.schema.codebook.codebook import Codebook
from maskedglm.schema.codebook.entry import Entry, Mistake, refusal
from maskedglm.schema.codebook.terms import expanded, parents_of
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import Counts
from maskedglm.tables.table import Guess

_WHY = "A guess could let one person's row change how the others are read"


class Guesses:
    """
    Listens to a table's guesses, and refuses the first or collects them all.

    Unless `keeps_empty_rows`, a row with no values is dropped however it is read, so a doubt about
    it is no guess.
    """

    def __init__(self, *, refuse: bool, keeps_empty_rows: bool) -> None:
        self.refuse, self.keeps_empty_rows = refuse, keeps_empty_rows
        self.made: list[Guess] = []

    def __call__(self, guess: Guess) -> None:
        if guess.of_empty_rows and not self.keeps_empty_rows:
            return
        if self.refuse:
            raise MaskedGLMError(guess.cause, f" {_WHY}, so none is made. ", guess.cure)
        # One of each kind is enough to act on.
        if all(guess.cure != made.cure for made in self.made):
            self.made.append(guess)

    def notices(self) -> list[str]:
        """A warning for each guess that was made."""
        return [
            Message(guess.cause, f" {_WHY}, so this release is not private. ", guess.cure)
            for guess in self.made
        ]


def check_fit(codebook: Codebook, schema: Schema, counts: Counts) -> None:
    """
    Refuse a codebook under which most of a variable's values would be lost, or moved to a bound.
    """
    mistakes = [
        mistake for entry in codebook.used for mistake in _misfits(codebook, entry, schema, counts)
    ]
    if mistakes:
        raise refusal(codebook.origin, mistakes, codebook.columns, "does not fit the data")


def _misfits(codebook: Codebook, entry: Entry, schema: Schema, counts: Counts) -> Iterator[Mistake]:
    lost = counts.unrecognised[entry.name]
    if lost > counts.kept + counts.dropped - counts.missing[entry.name]:
        problem = (
            f"Most of its values ({lost:,}) are not among its levels, and would be lost. Give the "
            "levels as the questionnaire codes them, as in 1=No; 2=Yes, and list under missing "
            "any that mean missing."
        )
        yield Mistake(entry.row, "levels", entry.name, problem)
    if entry.is_term:
        terms = expanded(entry, {row.name: row for row in codebook.used if not row.is_term})
        columns = [column.name for column in schema.term_columns if column.source in terms]
        parents, cure = parents_of(entry.name), "Give bounds on the term's own scale."
    else:
        columns = parents = [entry.name]
        cure = (
            "Check the unit of the bounds. If a code stands for a number, as 88 may for none, "
            "write 88=0 in a column headed recode. If it means missing, list it under missing."
        )
    clipped = max((counts.clipped[name] for name in columns), default=0)
    # Only rows that are kept are counted as clipped. Where any were dropped, the rest have no
    # missing value.
    present = (
        counts.kept
        if counts.dropped
        else counts.kept - max(counts.missing[name] for name in parents)
    )
    if 2 * clipped > present:
        problem = (
            f"Most of its values ({clipped:,}) are outside its bounds, and would be clipped. {cure}"
        )
        yield Mistake(entry.row, "bounds", entry.name, problem)
