"""An R formula, and what R's arguments declare, as ours."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maskedglm.r.language import Translator, Tree, without_contrasts
from maskedglm.r.wire import Packet
from maskedglm.schema.variables import Variable
from maskedglm.tables.labels import plain_code


@dataclass(frozen=True)
class Translation:
    """
    `trees` holds R's own spelling of each piece of code in `text`, with its contrast if it is a
    factor.
    """

    text: str
    trees: dict[str, Tree]


def translate(message: Packet, variables: Mapping[str, Variable]) -> Translation:
    translator, trees = Translator(variables), {}

    def outcome(tree: Tree) -> str:
        trees[code := translator.column(tree)] = tree
        return code

    terms = [list(map(repr, term)) for term in message["covariates"] + message["confounders"]]
    in_full = set().union(*without_contrasts(terms))

    def covariate(tree: Tree) -> str:
        code, contrast = translator.covariate(
            tree, tree.get("contrast"), message["contrasts"], repr(tree) in in_full
        )
        trees[code] = {**tree, "contrast": contrast}
        return code

    left = " + ".join(outcome(tree) for (tree,) in message["outcomes"])
    covariates, confounders = (
        " + ".join(":".join(map(covariate, term)) for term in message[side])
        for side in ("covariates", "confounders")
    )
    return Translation(
        f"{left} ~ {covariates or 1}" + (f" | {confounders}" if confounders else ""), trees
    )


def listed(values: Any) -> list[Any]:
    """An R vector, or a list of them, as plain values. R writes whole numbers as doubles."""
    if isinstance(values, list):
        return [item for part in values for item in listed(part)]
    return [] if values is None else list(map(plain_code, np.atleast_1d(values).tolist()))


def missing_codes(given: Any) -> Any:
    return (
        {name: listed(codes) for name, codes in given.items()}
        if isinstance(given, dict)
        else listed(given)
    )


def _term(trees: list[Tree]) -> str:
    return ":".join(map(Translator().column, trees))


def _levels(given: Packet) -> Any:
    values = listed(given["values"])
    return values if given["labels"] is None else dict(zip(values, given["labels"], strict=True))


def declarations(message: Packet) -> Packet:
    """The arguments `bounds`, `levels`, `terms` and `missing`, where they were given."""
    declared = {
        "bounds": {
            b["name"] if b["term"] is None else _term(b["term"]): b["range"]
            for b in message["bounds"]
        },
        "levels": {name: _levels(given) for name, given in (message["levels"] or {}).items()},
        "terms": [_term(term) for term in message["terms"]],
        "missing": missing_codes(message["missing"]),
    }
    return {name: value for name, value in declared.items() if value}
