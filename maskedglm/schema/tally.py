"""The pass over raw rows: read, clip and count. The counts are for the custodian alone."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import Schema, shared_name
from maskedglm.schema.variables import Bounds, checked_factor
from maskedglm.tables.levels import Labels
from maskedglm.tables.table import Chunk, Table


@dataclass(frozen=True)
class Counts:
    """What was done to the rows, by column."""

    kept: int
    dropped: int
    missing: Counter[str]
    clipped: Counter[str]
    undefined: Counter[str]
    # Values that are not among a factor's levels, and were taken as missing.
    unrecognised: Counter[str]
    # By factor, the kept rows in each level.
    level_rows: dict[str, Array]

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.kept + other.kept,
            self.dropped + other.dropped,
            self.missing + other.missing,
            self.clipped + other.clipped,
            self.undefined + other.undefined,
            self.unrecognised + other.unrecognised,
            {name: rows + other.level_rows[name] for name, rows in self.level_rows.items()},
        )

    def notices(self) -> list[str]:
        """A sentence for each thing that was done to some row."""
        notices = []
        if self.dropped:
            causes = ", ".join(f"{name} in {count:,}" for name, count in (+self.missing).items())
            total = self.dropped + self.kept
            notices.append(
                f"Dropped {self.dropped:,} incomplete rows of {total:,} (missing: {causes})."
            )
        for action, counts in [
            ("Clipped values to their bounds", self.clipped),
            ("Gave undefined terms the value in their bounds that is nearest to 0", self.undefined),
            ("Took values that are not among the levels as missing", self.unrecognised),
        ]:
            if +counts:
                listed = ", ".join(f"{count:,} of {name}" for name, count in (+counts).items())
                notices.append(f"{action}: {listed}.")
        return notices


class CleanRows:
    """
    A chunk as floats inside their bounds, with NaN for missing. `values` holds variables and terms'
    columns.

    Unless `strict`, a value that is not among its factor's levels is missing.
    """

    def __init__(self, schema: Schema, chunk: Chunk, strict: bool = True) -> None:
        self.schema, self.values = schema, schema.read(chunk, strict)
        self.size = len(next(iter(self.values.values())))
        self.gaps: dict[str, Array] = {}
        self._moved: dict[str, Array] = {}
        self._undefined: dict[str, Array] = {}
        for name, variable in schema.variables.items():
            if variable.kind == "binary":
                self.values[name] = _zeros_and_ones(name, self.values[name], strict)
            if self.size and np.isnan(self.values[name].min()):
                self.gaps[name] = np.isnan(self.values[name])
            self._clip(name, variable.bounds)
        for column in schema.term_columns:
            if column.name in self.values:
                raise shared_name(column.name)
            self.values[column.name], self._undefined[column.name] = column.computed(self.values)
            self._clip(column.name, column.bounds)
        self._unrecognised: dict[str, int] = {}
        if not strict:
            for name, gap in self.gaps.items():
                self._unrecognised[name] = int(gap.sum()) - _blanks(chunk[name])

    def _clip(self, name: str, bounds: Bounds | None) -> None:
        column = self.values[name]
        low = np.fmin.reduce(column, initial=np.inf)
        high = np.fmax.reduce(column, initial=-np.inf)
        if bounds is None and (low == -np.inf or high == np.inf):
            raise MaskedGLMError(
                f"{name!r} has an infinite value. Give it bounds, or make that value missing."
            )
        if bounds is not None and (low < bounds[0] or high > bounds[1]):
            self._moved[name] = (column < bounds[0]) | (column > bounds[1])
            self.values[name] = np.clip(column, *bounds)

    def counts(self, kept: Array | slice = slice(None)) -> Counts:
        """What was done to this chunk, of which the rows `kept` are used."""
        size = self.size if isinstance(kept, slice) else int(kept.sum())
        factors = [
            variable for variable in self.schema.variables.values() if variable.kind == "factor"
        ]
        return Counts(
            kept=size,
            dropped=self.size - size,
            missing=Counter({name: int(gap.sum()) for name, gap in self.gaps.items()}),
            clipped=Counter({name: int(rows[kept].sum()) for name, rows in self._moved.items()}),
            undefined=Counter(
                {name: int(rows[kept].sum()) for name, rows in self._undefined.items()}
            ),
            unrecognised=Counter(self._unrecognised),
            level_rows={
                factor.name: _level_rows(self.values[factor.name][kept], len(factor.levels))
                for factor in factors
            },
        )


def _zeros_and_ones(name: str, column: Array, strict: bool) -> Array:
    """
    Any other value is an unknown level. Clipping would count a code such as 9, for 'refused', as a
    yes.
    """
    stray = (column != 0) & (column != 1) & ~np.isnan(column)
    if strict and stray.any():
        raise MaskedGLMError(
            f"Column {name!r} is declared 0/1, and includes {column[stray][0]:g}. Recode it, or "
            "make it missing."
        )
    return np.where(stray, np.nan, column) if stray.any() else column


def _blanks(column: Array | Labels) -> int:
    return int(np.sum(column.codes < 0) if isinstance(column, Labels) else np.isnan(column).sum())


def _level_rows(positions: Array, count: int) -> Array:
    return np.bincount(np.fmin(positions, count).astype(np.intp), minlength=count)[:count]


@dataclass(frozen=True)
class Tally:
    """The moments of the complete rows."""

    moments: Moments
    counts: Counts

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.moments + other.moments, self.counts + other.counts)


def broken_bound(what: str) -> MaskedGLMError:
    """The error for a row that could move the sums by more than the noise allows for."""
    return MaskedGLMError(
        f"After clipping, {what}, so the guarantee would not hold. Nothing was released. This is a "
        "fault in maskedglm: please report it with the codebook, and without the data."
    )


def _tally_chunk(schema: Schema, chunk: Chunk, strict: bool = True) -> Tally:
    rows = CleanRows(schema, chunk, strict)
    complete: Array | slice = slice(None)
    if rows.gaps:
        complete = ~np.logical_or.reduce(list(rows.gaps.values()))
    columns = [
        rows.values[c.name] if c.is_term else c.polynomial.evaluate(rows.values)
        for c in schema.columns
    ]
    columns = [column[complete] for column in columns]
    for column, values in zip(schema.columns, columns, strict=True):
        if not column.bounds or not len(values):
            continue
        # The accountant's proof needs this of every row. NaN fails it too.
        low, high = column.bounds
        if not low <= values.min() <= values.max() <= high:
            raise broken_bound(f"a value of {column.name!r} is outside its bounds")
    return Tally(Moments.of(columns), rows.counts(complete))


def tally_table(
    table: Table, schema: Schema, inferred: Sequence[str], strict: bool = True
) -> tuple[Schema, Tally]:
    """Reduce the table to moments. An inferred level that only incomplete rows have is left out."""
    total = table.fold(schema.column_types, partial(_tally_chunk, schema, strict=strict))
    if not total.moments.nobs:
        causes = " ".join(["No row is complete.", *total.counts.notices()])
        raise MaskedGLMError(f"{causes} Leave out the emptiest column.")
    variables = dict(schema.variables)
    for name in inferred:
        if not all(isinstance(level, bool) for level in variables[name].levels):
            used = tuple(compress(variables[name].levels, total.counts.level_rows[name]))
            variables[name] = checked_factor(replace(variables[name], levels=used))
    if variables == schema.variables:
        return schema, total
    schema = Schema(variables.values(), schema.terms, schema.captions)
    again = table.fold(schema.column_types, partial(_tally_chunk, schema, strict=False))
    return schema, Tally(
        again.moments, replace(again.counts, missing=total.counts.missing, unrecognised=Counter())
    )
