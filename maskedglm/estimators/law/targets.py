"""The noisy means t of the statistics T, the noise's covariance V, and the ridge ρ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maskedglm.estimators.law import penalty
from maskedglm.estimators.law.blocks import Half
from maskedglm.estimators.law.inputs import Products
from maskedglm.moments import Array


@dataclass(frozen=True, eq=False)
class Targets:
    """
    For the left half's statistics, the right half's, and then the products of a left and a right column.

    The ridge pulls a mean by ρη, so `uncertainty` is the noise's covariance V, plus ρ²τ² on its diagonal.
    """

    means: Array
    ridge: Array
    uncertainty: Array
    # The noisy products of (1, the left half's columns, the right half's).
    products: Products

    @classmethod
    def of(cls, left: Half, right: Half, products: Products) -> "Targets":
        blocks = [*left.blocks, *right.blocks]
        forms = [block.forms for block in blocks] + [block.own_forms for block in blocks]
        starts = dict(zip(blocks, np.cumsum([len(part) for part in forms])[len(blocks) - 1 :], strict=False))
        variance, size = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("variance", "size"))
        parts: list[_Part] = []

        def add_products(first: Array, second: Array) -> None:
            sizes = np.minimum(size[first], size[second])
            parts.append(_Part(first, second, None, variance[first] * variance[second], sizes, 0 * sizes))

        for half, offset in [(left, 0), (right, left.width)]:
            for block in half.blocks:
                first, second = (starts[block] + side for side in block.own_pairs)
                scales = block.own_variance, block.own_size, block.shape_variance
                parts.append(_Part(first, second, block.own_mix, *scales, block.settled))
            add_products(half.pairs[0] + offset, half.pairs[1] + offset)
        across = np.indices((left.width, right.width)).reshape(2, -1)
        add_products(across[0], across[1] + left.width)
        constant = np.eye(1, len(products.means)) / products.constant
        of_columns = products.transform(np.vstack([constant, *forms[: len(blocks)]]))
        return cls(*_measure(parts, products.transform(np.vstack(forms))), of_columns)


@dataclass(frozen=True, eq=False)
class _Part:
    """Statistics that are `mix` times the products of some pairs of forms, or those products themselves."""

    first: Array
    second: Array
    mix: Array | None
    variance: Array
    size: Array
    shape_variance: Array
    settled: bool = False

    def mixed(self, rows: Array) -> Array:
        return rows if self.mix is None else self.mix @ rows


def _measure(parts: Sequence[_Part], products: Products) -> tuple[Array, Array, Array]:
    """t, ρ, and V + diag ρ²τ²."""
    first, second = np.concatenate([(part.first, part.second) for part in parts], axis=1)
    noise, ends = products.noise_covariance(first, second), np.cumsum([len(part.first) for part in parts])
    # Mix its rows, and then its columns.
    for _ in range(2):
        noise = np.vstack([part.mixed(rows) for part, rows in zip(parts, np.split(noise, ends[:-1]), strict=True)]).T
    means = np.concatenate([part.mixed(products.means[part.first, part.second]) * (not part.settled) for part in parts])
    variance, size, shape = np.concatenate([(part.variance, part.size, part.shape_variance) for part in parts], axis=1)
    own_noise = np.diag(noise).clip(0)
    # Two rare states that go together fill a larger cell than independence would, and its variance is about its share.
    variance = np.maximum(variance, np.minimum(np.abs(means) - 2 * np.sqrt(own_noise), 1))
    ridge = penalty.ridge(own_noise, variance, size, products.nobs)
    uncertainty = noise + np.diag((ridge * np.minimum(size, penalty.MAIN_EFFECT)) ** 2)
    ridge, passed_on = penalty.holding_shapes(ridge, shape, products.nobs)
    return means, ridge, uncertainty * np.outer(passed_on, passed_on)
