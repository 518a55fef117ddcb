"""What every mechanism gives: noisy sums, with the guarantee that their noise earns."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import pandas as pd

from maskedglm.cautions import Caution
from maskedglm.escaping import terminal_text
from maskedglm.formulas.polynomial import Polynomial
from maskedglm.law.inputs import Axis, Joint, Products
from maskedglm.mechanisms.affine import AffineMap, NamedColumn
from maskedglm.mechanisms.description import Description
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.support import in_released_columns
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Bounds

# A number is taken to have two values if its variance is this share of the most that its bounds and
# its mean allow.
NEARLY_TWO_VALUED = 0.95


class Measurement(ABC):
    """
    All that a release holds, apart from any rows. Code above `release` knows a mechanism by this
    alone.
    """

    mechanism: ClassVar[str]
    # The version of the release format that holds it.
    format_version: ClassVar[int]
    # How models are fitted: from corrected "moments" of complete rows, which needs `affine_map`, or
    # from a "law" of all rows.
    backend: ClassVar[Literal["moments", "law"]]
    # What to tell someone who asks for rows that are not there.
    without_rows: ClassVar[str]

    schema: Schema
    guarantee: Guarantee

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of rows that were summed."""

    @property
    @abstractmethod
    def sigma(self) -> pd.Series:
        """The SD of the noise, by what it was added to."""

    @abstractmethod
    def facts(self) -> list[tuple[str, str]]:
        """The guarantee as labelled text, for the head of a summary."""

    @abstractmethod
    def headline(self) -> str:
        """The release's size and guarantee, in a line."""

    @abstractmethod
    def methods_sentences(self) -> Iterator[str]:
        """What a paper's methods section says of the release."""

    def notes(self) -> list[str]:
        """What a reader should know of the guarantee."""
        return self.guarantee.caveats()

    def heading(self) -> str:
        return "\n".join(map(terminal_text, [self.headline(), *self.notes()]))

    @abstractmethod
    def describe(self) -> Description: ...

    @abstractmethod
    def is_at_its_bounds(self, name: str) -> bool:
        """
        Whether a number is seen, beyond the noise, to lie at its two bounds, as one that is 0 or 1
        may.
        """

    def two_valued(self, names: Iterable[str]) -> dict[str, Bounds]:
        """
        For the law: the numbers to give no value but their bounds, as the sums cannot show that.
        """
        return {}

    @abstractmethod
    def to_record(self) -> dict[str, Any]:
        """The mechanism's own fields of a release file."""

    @classmethod
    @abstractmethod
    def from_record(cls, schema: Schema, record: Mapping[str, Any]) -> Self:
        """The inverse. It raises KeyError, TypeError or ValueError if the fields are damaged."""

    @property
    @abstractmethod
    def products(self) -> Products:
        """For the law: the noisy means of the products of the columns that were summed."""

    @abstractmethod
    def axis(self, name: str, two_values: Bounds | None) -> Axis:
        """
        For the law: a variable's values and its columns. A number may be known to take only
        `two_values`.
        """

    @abstractmethod
    def joints(self, names: Sequence[str]) -> list[Joint]:
        """For the law: the declared terms that join some of these variables."""

    def in_released_columns(self, polynomial: Polynomial) -> Polynomial:
        return in_released_columns(self.schema, polynomial)

    @abstractmethod
    def check_answerable(
        self, written: Sequence[NamedColumn], released: Sequence[NamedColumn]
    ) -> list[Caution]:
        """
        Refuse columns that the sums say nothing of. They come as written, and by
        `in_released_columns`.
        """

    def affine_map(self, columns: Sequence[NamedColumn]) -> AffineMap:
        """
        For the moments backend: the columns' means and cross-products, with noise on each row.
        """
        raise NotImplementedError


def demand(holds: object, problem: str) -> None:
    """Check one thing about a file's fields."""
    if not holds:
        raise ValueError(problem)
