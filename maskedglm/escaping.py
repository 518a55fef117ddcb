"""Keep users' names and levels as plain text in other formats."""

import html
import re
from collections.abc import Iterable

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row break, LaTeX reads [ and * as options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    **{character: "\\" + character for character in "&%$#_{}"},
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text.strip())
    return "'" + text if risky else text


def terminal_text(text: str) -> str:
    """Spell out control characters, which could move the cursor or forge a line of output."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match.group())[1:-1], text)


def plot_text(text: str) -> str:
    """Stop matplotlib from reading text between dollar signs as mathematics."""
    return terminal_text(text).replace("$", r"\$")


def html_paragraphs(texts: Iterable[str]) -> str:
    return "\n".join(f"<p>{html.escape(text)}</p>" for text in texts)
