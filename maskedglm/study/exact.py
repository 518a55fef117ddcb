"""Sums with no noise, and the refitting of a model to another measurement."""

import math
import warnings
from collections.abc import Collection

from maskedglm.cautions import KINDS
from maskedglm.fitting.fit import fit_model
from maskedglm.mechanisms.gaussian.mechanism import GaussianMechanism
from maskedglm.mechanisms.mechanism import Measured
from maskedglm.models.base import MaskedModel
from maskedglm.models.results import Results
from maskedglm.schema.codebook.terms import parents_of
from maskedglm.schema.schema import Schema
from maskedglm.tables.table import Table


def narrowed(schema: Schema, names: Collection[str]) -> Schema:
    """Only these variables, and the terms among them."""
    terms = {
        text: bounds for text, bounds in schema.terms.items() if set(parents_of(text)) <= set(names)
    }
    needed = set().union(*map(parents_of, terms))
    kept = [
        v
        for name, v in schema.variables.items()
        if name in names and (v.released or name in needed)
    ]
    return Schema(kept, terms)


def exact_sums(table: Table, schema: Schema, strict: bool = True) -> Measured:
    # With no noise, delta plays no part.
    return GaussianMechanism(math.inf, 0.5).measure(table, schema, [], strict)


def quiet_fit(model: MaskedModel, method: str | None = None) -> Results:
    """A fit whose cautions are kept, and not warned of."""
    with warnings.catch_warnings():
        for category in set(KINDS.values()) - {UserWarning}:
            warnings.simplefilter("ignore", category)
        return Results(fit_model(model, method, None))
