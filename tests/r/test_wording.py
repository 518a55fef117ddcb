import ast
import re
from pathlib import Path

import pytest

import maskedglm as mg
from maskedglm.r.wording import keeping_names, r_note, r_wording


@pytest.mark.parametrize(
    ("python", "r"),
    [
        (
            "levels={'a': ['x', 'y]'], 'b': [False, True]}.",
            "levels = list('a' = c('x', 'y]'), 'b' = c(FALSE, TRUE)).",
        ),
        ("mask(..., terms=['I(age ** 2)']).", "mask(..., terms = c('I(age^2)'))."),
        ("or use fit(method='maxent').", "or use method = 'maxent'."),
        ("with --sheet or open_table(path, sheet=...).", "with read_options = list(sheet = ...)."),
        (
            'such as {"visits": [-9, "refused"]}, not 1',
            'such as list("visits" = c(-9, "refused")), not 1',
        ),
        ('I(Q("a b") == True)', "I(`a b` == TRUE)"),
        ("as in I(race in ['A', 'B]']).", "as in I(race %in% c('A', 'B]'))."),
        (
            'I(Q("a (b)") not in [1, 2]), a number in [0, 1]',
            "I(!(`a (b)` %in% c(1, 2))), a number in [0, 1]",
        ),
        ("No column 'Vitamin C(mg)'. Write C(g).", "No column 'Vitamin C(mg)'. Write factor(g)."),
        (
            """terms=['C(g):I(Q("C(mg)") ** 2)', "I(g == 'a maximum(x=1)')"]""",
            """terms = c('factor(g):I(`C(mg)`^2)', "I(g == 'a maximum(x=1)')")""",
        ),
        ("such as epsilon=1.", "such as epsilon = 1."),
    ],
)
def test_a_cure_is_spelled_in_r(python, r):
    assert r_wording(python) == r


def test_a_note_names_a_coefficient_as_glm_does():
    assert r_note("age:gender[T.Male] is weak") == "age:genderMale is weak"


@pytest.mark.parametrize("name", ["Vitamin C(mg)", "maximum(kg)", "dose=5", "m ** 2", "a Release"])
def test_a_known_name_is_not_taken_for_code(name):
    with keeping_names({"columns": [{"name": name}]}):
        assert (
            r_note(f"Clipped 3 of {name}, so use epsilon=1.")
            == f"Clipped 3 of {name}, so use epsilon = 1."
        )


def sentences(path):
    """The sentences that a module can say, with 'x' for each value that it fills in."""
    tree = ast.parse(path.read_text())
    passed = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            passed |= set(map(id, node.values))
            yield "".join(
                part.value if isinstance(part, ast.Constant) else "'x'" for part in node.values
            )
        elif (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and id(node) not in passed
        ):
            yield node.value


def test_no_message_that_can_reach_r_keeps_pythons_or_the_shells_syntax():
    root = Path(mg.__file__).parent
    # These write pages and code, or serve only Python and the shell.
    apart = (
        r"cli/|r/|reporting/|custodian/(examples|page|analysis_page|statement)|embedded_r|errors"
    )
    modules = [
        path
        for path in root.rglob("*.py")
        if not re.match(apart, path.relative_to(root).as_posix())
    ]
    messages = [
        r_wording(text)
        for path in modules
        for text in sentences(path)
        if re.search(r"\w\. [A-Z]", text)
    ]
    assert len(messages) > 200
    foreign = r"\w=[\[{'\"]|\s--[a-z]|\bopen_table\(|\b(mnlogit|ols)\b|\*\*|\b(True|False|None|dict)\b|\bmg\."
    # R checks this argument itself.
    assert not [
        text for text in messages if re.search(foreign, text) and not text.startswith("obs is")
    ]
