"""The interface of a way to turn a table into a `Measurement`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

from maskedglm.mechanisms.matrix.rows import Rows
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import Counts
from maskedglm.tables.table import Table


@dataclass(frozen=True, eq=False)
class Measured:
    """What may be published, and the `counts` that may not."""

    measurement: Measurement
    rows: Rows | None
    counts: Counts


@dataclass(frozen=True)
class Mechanism(ABC):
    """
    The arguments of `mask` that set the noise. A subclass refuses those that it cannot honour, as
    it is made.
    """

    epsilon: float | None
    delta: float
    accountant: str | None = None
    sigma: Any = None
    seed: int | None = None

    measurement_type: ClassVar[type[Measurement]]
    # The endings of the files that can hold its releases.
    endings: ClassVar[tuple[str, ...]]
    # Whether a row with no values counts towards n.
    keeps_empty_rows: ClassVar[bool]

    @property
    def seeks_guarantee(self) -> bool:
        """False if a release will have no noise, and so can claim no ε."""
        if self.epsilon is not None:
            return self.epsilon != math.inf
        return hasattr(self.sigma, "items") or not isinstance(self.sigma, Real) or self.sigma != 0

    @property
    def needs_bounds(self) -> bool:
        return True

    @property
    def mu(self) -> float | None:
        """The Gaussian-DP parameter that a release will have, if the mechanism has one."""
        return None

    @abstractmethod
    def measure(
        self, table: Table, schema: Schema, inferred: Sequence[str], strict: bool = True
    ) -> Measured:
        """
        Sum the table and add the noise.

        `inferred` names the variables whose levels were read from the data. Unless `strict`, a
        value that is not among its factor's levels is taken as missing, and counted.
        """
