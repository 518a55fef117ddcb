"""Covariances of estimates that are smooth functions of the means m and the covariance S."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from maskedglm.estimators.noisy_moments import RowAccess
from maskedglm.moments import Array


@dataclass(frozen=True, eq=False)
class Influence:
    """
    The derivative of k estimates: d(estimate j) = linear[j] @ dm + Σᵣ left[r] @ dS @ right[r, j].

    This is the sandwich's bread, already inverted. Shapes: linear (k, d), left (r, d), right (r, k,
    d).
    """

    linear: Array
    left: Array
    right: Array


def normal_covariance(influence: Influence, covariance: Array, nobs: int) -> Array:
    """The covariance when rows are normal, as a uniform mask makes them."""
    linear, left, right = influence.linear, influence.left, influence.right
    weighted = right @ covariance
    gram, cross = left @ covariance @ left.T, weighted @ left.T
    total = linear @ covariance @ linear.T
    total += np.tensordot(weighted, np.tensordot(gram, right, 1), axes=([0, 2], [0, 2]))
    total += np.tensordot(cross, cross, axes=([0, 2], [2, 0]))
    return total / nobs


def _meat(wide: int, forms: Array, owners: list[int], block: Array) -> Array:
    """
    Σ fᵢ fᵢᵀ over a block of centred rows z, for features f that each row's influence is linear in.

    The first `wide` rows of `forms` are vectors l, giving the features (l·z) z. Then come pairs (l,
    r), each adding (l·z)(r·z) to the single feature that `owners` names. Each single feature starts
    from a last row's r·z.
    """
    projected, width = forms @ block, len(block)
    singles = projected[wide + 2 * len(owners) :]
    features = np.empty((wide * width + len(singles), block.shape[1]))
    for k in range(wide):
        np.multiply(block, projected[k], out=features[k * width : (k + 1) * width])
    for k, owner in enumerate(owners):
        singles[owner] += projected[wide + 2 * k] * projected[wide + 2 * k + 1]
    features[wide * width :] = singles
    return features @ features.T


def _sandwich_covariance(
    influence: Influence, covariance: Array, nobs: int, rows: RowAccess
) -> Array:
    """A⁻¹ B A⁻¹ / n: the covariance of the rows' influences, in one pass."""
    linear, left, right = (
        part @ rows.matrix for part in (influence.linear, influence.left, influence.right)
    )
    # Intercepts have a linear part, and get a feature each. Slopes share the features of their left
    # vector.
    single = np.asarray(linear.any(axis=1))
    wide = np.asarray(right[:, ~single].any(axis=(1, 2)))
    pairs = np.argwhere(right[:, single].any(axis=2) & ~wide[:, None])
    products = [form for r, owner in pairs for form in (left[r], right[r, single][owner])]
    forms = np.vstack([left[wide], *products, linear[single]])
    meat = rows.total(partial(_meat, int(wide.sum()), forms, pairs[:, 1].tolist())) / nobs
    bread = np.hstack([*right[wide], np.eye(len(single))[:, single]])
    mean = np.einsum("rd,rkd->k", influence.left @ covariance, influence.right)
    return (bread @ meat @ bread.T - np.outer(mean, mean)) / nobs


def covariance_of(
    influence: Influence, covariance: Array, nobs: int, rows: RowAccess | None
) -> Array:
    """The sandwich if there are rows, and otherwise its limit for normal rows."""
    if rows is None:
        return normal_covariance(influence, covariance, nobs)
    return _sandwich_covariance(influence, covariance, nobs, rows)
