"""Release Σ z zᵀ plus symmetric noise."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from maskedglm.errors import MaskedGLMError, check_positive
from maskedglm.mechanisms.gaussian.embedding import Embedding
from maskedglm.mechanisms.gaussian.noisy_sums import GaussianMeasurement
from maskedglm.mechanisms.gaussian.pooled_sums import pool_sums
from maskedglm.mechanisms.gaussian.sums import (
    GRID_BITS,
    discrete_gaussian,
    noise_variance,
    sum_chunk,
)
from maskedglm.mechanisms.guarantee import Guarantee, check_epsilon, mu_for
from maskedglm.mechanisms.mechanism import (
    BALLE_AND_WANG,
    Measured,
    Mechanism,
    Reference,
    Wording,
    secret_source,
)
from maskedglm.messages import Argument
from maskedglm.moments import Array
from maskedglm.schema.schema import Schema
from maskedglm.tables.table import Table

_WORDING = Wording(
    name="Gaussian noise, added once to sums over all rows",
    released=(
        "The file includes totals over all rows, with noise added to each: totals of the variables "
        "below (with the square and cube of each numeric variable), and of their products two at a "
        "time. From these an analyst can estimate averages, spreads, shares (of missing values "
        "too) and associations."
    ),
    rows="rows",
    rows_note="Every row of the table counts, whether or not it has missing values.",
    record="record",
    replacement="another",
    change="one person's record replaced by any other",
    people="every person",
    method=(
        "Each row is coded as a vector of limited length, and the products of its entries are "
        "summed over the rows. The limit fixes how far one person can move those sums, and "
        "Gaussian noise in proportion to it is added to each (Dwork and others). The amount of "
        "noise for a given ε and δ is that of Balle and Wang. It is drawn exactly, in whole "
        "numbers on a fine grid (Canonne and others), and releases combine as shown by Dong and "
        "others.",
        "The guarantee rests on those published results. The coding of the rows, the limit on its "
        "length and the software are maskedglm's own, and have not been peer reviewed.",
    ),
    references=(
        Reference(
            "Dwork C, Talwar K, Thakurta A, Zhang L. Analyze Gauss: optimal bounds for "
            "privacy-preserving principal component analysis.",
            "ACM Symposium on Theory of Computing",
            2014,
        ),
        BALLE_AND_WANG,
        Reference(
            "Canonne CL, Kamath G, Steinke T. The discrete Gaussian for differential privacy.",
            "Advances in Neural Information Processing Systems",
            2020,
        ),
        Reference(
            "Dong J, Roth A, Su WJ. Gaussian differential privacy.",
            "Journal of the Royal Statistical Society, Series B",
            2022,
        ),
    ),
    for_analysts=(
        "Each model describes the rows that are complete in its own variables.",
        "An interaction can be fitted only if it was declared. Subgroups, weights and offsets "
        "cannot be. A model that the release cannot answer is refused, with what to ask the "
        "custodian for.",
    ),
)


@dataclass(frozen=True)
class GaussianMechanism(Mechanism):
    """Noise is added once, to the sums. An infinite `epsilon` gives them exactly."""

    measurement_type = GaussianMeasurement
    wording = _WORDING
    pooling = staticmethod(pool_sums)

    def __post_init__(self) -> None:
        if self.sigma is not None or self.accountant is not None:
            raise MaskedGLMError(
                Argument("accountant" if self.sigma is None else "sigma"),
                " belongs to the matrix mechanism. The Gaussian one sets its noise exactly, from ",
                Argument("epsilon"),
                " and ",
                Argument("delta"),
                ": give those alone.",
            )
        if self.epsilon is None:
            raise MaskedGLMError(
                "Give ",
                Argument("epsilon"),
                ", the privacy target, such as ",
                Argument("epsilon", 1),
                ".",
            )
        if self.epsilon != math.inf:
            check_epsilon(self.epsilon)
        check_positive("delta", self.delta, below=1)
        secret_source(self.seed)

    def foreseen_guarantee(self) -> Guarantee:
        if self.epsilon is None or self.epsilon == math.inf:
            return Guarantee(mu=math.inf)
        epsilon, delta = float(self.epsilon), float(self.delta)
        return Guarantee(epsilon, delta, mu=mu_for(epsilon, delta), seeded=self.seed is not None)

    def measure(
        self, table: Table, schema: Schema, inferred: Sequence[str], strict: bool = True
    ) -> Measured:
        embedding = Embedding(schema)
        guarantee = replace(self.foreseen_guarantee(), levels_from_data=tuple(inferred))
        summarise = partial(sum_chunk, schema, embedding, strict=strict)
        total = table.fold(schema.column_types, summarise)
        nobs, steps = total.counts.kept, total.on_grid()
        if nobs < 2:
            raise MaskedGLMError(
                f"Too few rows: a release needs at least 2, and there are {nobs}. Check the table."
            )
        first, second = np.triu_indices(embedding.width)
        variance = _variance(embedding, nobs, guarantee)
        if guarantee.epsilon is not None:
            source = secret_source(self.seed)
            on_diagonal = (first == second).tolist()
            steps = [
                step + discrete_gaussian(source, 2 * variance if is_diagonal else variance)
                for step, is_diagonal in zip(steps, on_diagonal, strict=True)
            ]
        sums = np.empty((embedding.width, embedding.width))
        sums[first, second] = sums[second, first] = [step / 2**GRID_BITS for step in steps]
        noise_sd = math.sqrt(variance) / 2**GRID_BITS
        measurement = GaussianMeasurement(schema, nobs, sums, noise_sd, guarantee)
        return Measured(measurement, None, total.counts)

    def correlation_noise(self, schema: Schema, nobs: int, epsilon: float) -> float:
        # Such variables are ±1, so r is one of the sums over n, and the sums have noise of SD B/μ.
        return Embedding(schema).bound / (mu_for(epsilon, self.delta) * nobs)

    @classmethod
    def measure_exactly(
        cls, table: Table, schema: Schema, inferred: Sequence[str], strict: bool = True
    ) -> Measured:
        # With no noise, delta plays no part.
        return cls(math.inf, delta=0.5).measure(table, schema, inferred, strict)

    def expected(
        self, exact: GaussianMeasurement, schema: Schema, nobs: int, epsilon: float
    ) -> GaussianMeasurement:
        embedding = Embedding(schema)
        guarantee = replace(self, epsilon=epsilon).foreseen_guarantee()
        noise_sd = math.sqrt(_variance(embedding, nobs, guarantee)) / 2**GRID_BITS
        sums = nobs * _means_in(embedding, exact)
        return GaussianMeasurement(schema, nobs, sums, noise_sd, guarantee)

    def precision_key(self, schema: Schema) -> Hashable:
        # No variable costs rows, and the noise depends only on the number of blocks.
        return len(Embedding(schema).blocks)

    def plan_facts(self, schema: Schema) -> list[tuple[str, str]]:
        return [("Variables and terms", str(len(Embedding(schema).blocks)))]


def _variance(embedding: Embedding, nobs: int, guarantee: Guarantee) -> int:
    """Of the noise off the diagonal, in squared steps of the grid. It is 0 with no guarantee."""
    if guarantee.epsilon is None:
        return 0
    assert guarantee.mu is not None
    return noise_variance(embedding.bound, embedding.width, nobs, guarantee.mu)


def _means_in(whole: Embedding, exact: GaussianMeasurement) -> Array:
    """
    A pilot's mean of z zᵀ in a wider layout, where a variable that it lacks is always missing.
    """
    own = exact.embedding
    # The wider z is `lift @ z`.
    lift = np.zeros((whole.width, own.width))
    lift[0, 0] = whole.constant / own.constant
    for name, place in whole.places.items():
        if name in own.places:
            lift[place, own.places[name]] = np.eye(place.stop - place.start)
        elif name in whole.variables:
            lift[place.stop - 1, 0] = 1 / own.constant
    return lift @ exact.sums @ lift.T / exact.nobs
