"""Bound the size of a formula before patsy expands it."""

from math import comb
from typing import Any

from maskedglm.errors import MaskedGLMError
from maskedglm.limits import MAX_COLUMNS, MAX_TERM_FACTORS


def check_term_count(count: int) -> None:
    # Twice the limit on columns, since the count is only a bound and terms can be subtracted.
    if count > 2 * MAX_COLUMNS:
        raise MaskedGLMError(f"The formula expands to more than {MAX_COLUMNS:,} terms. Use fewer.")


def expansion(node: Any) -> tuple[int, int]:
    """
    For a node of patsy's parse tree, at most how many terms it makes, and how many factors are in
    one.
    """
    if len(node.args) != 2:
        return expansion(node.args[0]) if node.args else (1, 1)
    (left, left_order), (right, right_order) = map(expansion, node.args)
    match node.type:
        case "*":
            count, order = left + right + left * right, left_order + right_order
        case ":":
            count, order = left * right, left_order + right_order
        case "/":
            count, order = left + right, left * left_order + right_order
        case "**":
            written = node.args[1].token.extra if node.args[1].type == "NUMBER" else ""
            power = min(int(written), left) if written.isdecimal() else 1
            count, order = sum(comb(left, k + 1) for k in range(power)), left_order * power
        case _:
            count, order = left + right * (node.type != "-"), max(left_order, right_order)
    check_term_count(count)
    if order > MAX_TERM_FACTORS:
        raise MaskedGLMError(
            f"The formula expands to terms of more than {MAX_TERM_FACTORS} factors. Use fewer."
        )
    return count, order
