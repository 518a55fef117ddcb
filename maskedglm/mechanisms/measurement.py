"""What every mechanism gives: noisy sums, with the guarantee that their noise earns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from maskedglm.mechanisms.affine import AffineMap, NamedColumn
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.schema.schema import Schema


class Measurement(ABC):
    """All that a release holds, apart from any rows. Code above `release` knows a mechanism by this alone."""

    mechanism: ClassVar[str]
    # The version of the release format that holds it.
    format_version: ClassVar[int]
    default_method: ClassVar[str]

    schema: Schema
    guarantee: Guarantee

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of rows that were summed."""

    @abstractmethod
    def to_record(self) -> dict[str, Any]:
        """The mechanism's own fields of a release file."""

    @classmethod
    @abstractmethod
    def from_record(cls, schema: Schema, record: Mapping[str, Any]) -> Self:
        """The inverse. It raises KeyError, TypeError or ValueError if the fields are damaged."""

    def affine_map(self, columns: Sequence[NamedColumn]) -> AffineMap | None:
        """The columns' means and cross-products with noise on each row, if the mechanism gives those."""
        return None


def demand(holds: object, problem: str) -> None:
    """Check one thing about a file's fields."""
    if not holds:
        raise ValueError(problem)
