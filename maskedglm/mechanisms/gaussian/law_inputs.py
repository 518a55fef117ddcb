"""A Gaussian release as the law needs it."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from maskedglm.law.inputs import Axis, Joint, Products
from maskedglm.mechanisms.gaussian.embedding import Embedding, ProductBlock, ValueBlock
from maskedglm.mechanisms.support import bands_of, number_nodes, with_terms
from maskedglm.moments import Array
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Bounds


def products_of(embedding: Embedding, sums: Array, nobs: int, noise_sd: float) -> Products:
    means, noise = sums / nobs, np.eye(embedding.width) * noise_sd / nobs
    # The constant's square is known, so it has no noise.
    means[0, 0], known = embedding.constant**2, np.diag(noise[0])
    return Products(means, [(noise, noise), (-known, known)], nobs)


def _columns(embedding: Embedding, blocks: Sequence[ValueBlock | ProductBlock]) -> list[int]:
    return [k for block in blocks for k in range(embedding.width)[embedding.places[block.name]]]


def _embed(
    schema: Schema, blocks: Sequence[ValueBlock | ProductBlock], values: Mapping[str, Array]
) -> Array:
    values, size = with_terms(schema, values), len(next(iter(values.values())))
    parts = [np.empty((block.width, size)) for block in blocks]
    for block, part in zip(blocks, parts, strict=True):
        block.fill(values, part)
    return np.vstack(parts)


def axis_of(schema: Schema, embedding: Embedding, name: str, two_values: Bounds | None) -> Axis:
    """
    A variable, with the declared terms that are functions of it alone; or a term, as a variable of
    its own.
    """
    block = next(block for block in embedding.blocks if block.name == name)
    assert isinstance(block, ValueBlock)
    blocks = [
        block,
        *(other for other in embedding.blocks if other.parents == (name,) and other is not block),
    ]
    flags = [embedding.places[parent].stop - 1 for parent in block.parents]
    missing = np.eye(embedding.width)[flags].sum(axis=0)
    places = np.array(_columns(embedding, blocks))
    kept = ~np.isin(places, flags)

    def embed(nodes: Array) -> Array:
        return _embed(schema, blocks, {name: nodes})[kept]

    columns = places[kept].tolist()
    if block.levels or two_values:
        return Axis(
            name,
            np.array(two_values or range(block.levels), dtype=float),
            False,
            columns,
            embed,
            missing,
        )
    terms = [column for column in schema.term_columns if column.polynomial.variables == {name}]
    return Axis(
        name,
        number_nodes(name, block.bounds, terms),
        True,
        columns,
        embed,
        missing,
        bands_of(name, terms),
    )


def joints_among(schema: Schema, embedding: Embedding, names: Sequence[str]) -> list[Joint]:
    """The terms whose parents are all among `names`, unless they are there themselves."""
    blocks = [
        block for block in embedding.blocks if len(block.parents) > 1 and block.name not in names
    ]
    blocks = [block for block in blocks if set(block.parents) <= set(names)]
    return [
        Joint(block.parents, _columns(embedding, [block]), partial(_embed, schema, [block]))
        for block in blocks
    ]
