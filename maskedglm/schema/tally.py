"""One pass over raw rows: drop, clip, encode and reduce to moments. Its counts are for the holder alone."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Bounds
from maskedglm.tables.table import Chunk


@dataclass(frozen=True)
class Tally:
    moments: Moments
    dropped: int
    missing: Counter[str]
    clipped: Counter[str]
    # By factor, the complete rows in each level.
    level_rows: dict[str, Array]

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.moments + other.moments,
            self.dropped + other.dropped,
            self.missing + other.missing,
            self.clipped + other.clipped,
            {name: rows + other.level_rows[name] for name, rows in self.level_rows.items()},
        )

    def notices(self) -> list[str]:
        notices = []
        if self.dropped:
            causes = ", ".join(f"{name} in {count:,}" for name, count in self.missing.items() if count)
            total = self.dropped + self.moments.nobs
            notices.append(f"Dropped {self.dropped:,} incomplete rows of {total:,} (missing: {causes}).")
        if +self.clipped:
            counts = ", ".join(f"{count:,} of {name}" for name, count in self.clipped.items() if count)
            notices.append(f"Clipped values to their bounds: {counts}.")
        return notices


def tally(schema: Schema, chunk: Chunk, strict: bool = True) -> Tally:
    values = schema.read(chunk, strict)
    gaps: dict[str, Array] = {}
    moved: dict[str, Array] = {}

    def clean(name: str, column: Array, bounds: Bounds | None) -> Array:
        if not len(column):
            return column
        low, high = column.min(), column.max()
        if np.isnan(low):
            gaps[name] = np.isnan(column)
        if bounds is not None and not (bounds[0] <= low and high <= bounds[1]):
            moved[name] = (column < bounds[0]) | (column > bounds[1])
            return np.clip(column, *bounds)
        if bounds is None and not np.isfinite(high - low) and np.isinf(column).any():
            raise MaskedGLMError(f"{name!r} has an infinite value. Give it bounds, or make that value missing.")
        return column

    for name, variable in schema.variables.items():
        values[name] = clean(name, values[name], (0.0, 1.0) if variable.kind == "binary" else variable.bounds)
    columns = []
    for column in schema.columns:
        with np.errstate(all="ignore"):
            computed = column.polynomial.evaluate(values)
        columns.append(clean(column.name, computed, column.bounds) if column.is_term else computed)

    complete: Array | slice = slice(None)
    if gaps:
        complete = ~np.logical_or.reduce(list(gaps.values()))
    moments = Moments.of([column[complete] for column in columns])
    return Tally(
        moments,
        len(columns[0]) - moments.nobs,
        Counter({name: int(gap.sum()) for name, gap in gaps.items()}),
        Counter({name: int(outside[complete].sum()) for name, outside in moved.items()}),
        {
            name: np.bincount(values[name][complete].astype(np.intp), minlength=len(variable.levels))
            for name, variable in schema.variables.items()
            if variable.kind == "factor"
        },
    )
