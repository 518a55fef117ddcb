"""Text is never rewritten, so code that a message leaves as text would reach R and the shell."""

import ast
import re

from tests.cli.support import sources

# These speak to one interface only, or write code on purpose.
APART = ("cli/", "r/", "embedded_r.py", "messages.py")
CODE = re.compile(
    r"""\b[a-z_]{2,}=(?!=)[\w\[{('".]?|\b[a-z_.]{2,}\(\)|(?<!\S)--[a-z]|\*\*|\bmg\."""
)
# A formula has these in every interface, and as.numeric() is advice about a file from R.
SHARED = re.compile(r"\b(offset|cut|qcut|as\.numeric)\(\)|constraints='center'")


def sentences(tree):
    """The prose in a module, outside docstrings, HTML and pieces of code. Each value is an X."""
    passed = set()
    for node in ast.walk(tree):
        is_piece = isinstance(node, ast.Call) and ast.unparse(node.func).startswith(
            ("Phrase", "FormulaCode", "re.")
        )
        if is_piece or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
            passed |= set(map(id, ast.walk(node)))
        if id(node) in passed:
            continue
        if isinstance(node, ast.JoinedStr):
            passed |= set(map(id, node.values))
            text = "".join(p.value if isinstance(p, ast.Constant) else "X" for p in node.values)
        else:
            text = node.value if isinstance(node, ast.Constant) else None
        if (
            isinstance(text, str)
            and "</" not in text
            and re.search(r"[A-Za-z] [a-z]{2,} |[a-z] [a-z]+\.( |$)", text)
        ):
            yield node.lineno, text


def has_code(text):
    return bool(CODE.search(SHARED.sub("", text)))


def test_code_in_text_is_found():
    source = """
raise Error(f"Give {name} with levels=[...].")
raise Error("Call the function describe() first.")
raise Error("Use this with ", Phrase("one call to describe() first"))
"""
    assert [line for line, text in sentences(ast.parse(source)) if has_code(text)] == [2, 3]


def test_no_message_has_code_in_its_text():
    said = [
        (f"{path}:{line}", text)
        for path, tree in sources()
        if not path.startswith(APART)
        for line, text in sentences(tree)
    ]
    assert len(said) > 500
    assert not [found for found in said if has_code(found[1])]
