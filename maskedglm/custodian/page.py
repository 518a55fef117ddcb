"""
What the two pages of a published folder share: their frame, their style and the table of variables.
"""

import re
from collections.abc import Iterable, Sequence

from maskedglm.escaping import html_text
from maskedglm.schema.codebook.ranges import number_text
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Bounds, Variable

CODEBOOK_FILE = "codebook.csv"
STATEMENT_FILE = "statement.html"
ANALYSIS_FILE = "analysis.html"

# Characters that make text display in another order than it is stored in.
_OVERRIDES = re.compile("[\u202a-\u202e\u2066-\u2069]")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 50rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7em; margin-bottom: .4em; }
h2 { font-size: 1.2em; margin: 1.6em 0 .4em; border-bottom: 1px solid #bbb; }
h3 { font-size: 1em; margin: 1.1em 0 .3em; }
h1, h2, h3 { break-after: avoid; }
p, ul { margin: .6em 0; }
li { margin: .25em 0; }
table { border-collapse: collapse; width: 100%; table-layout: fixed; margin: .8em 0; font-size: .92em; }
th, td { text-align: left; vertical-align: top; padding: .3em .6em .3em 0; border-bottom: 1px solid #ddd; }
thead th { border-bottom: 1px solid #555; }
tr, pre, li, .notice { break-inside: avoid; }
code, pre { font: .9em/1.4 ui-monospace, monospace; overflow-wrap: anywhere; }
pre { white-space: pre-wrap; background: #f5f5f5; border: 1px solid #ddd; padding: .6em .8em; margin: 0; }
.notice { border-left: 4px solid #a33; padding: .3em .8em; }
@page { margin: 18mm; }
@media print { body { font-size: 10pt; max-width: none; margin: 0; padding: 0; } }
"""


def text(value: object) -> str:
    """
    Users' text. It is set apart, so that a right-to-left label cannot reorder what stands beside
    it.
    """
    return f"<bdi>{html_text(_OVERRIDES.sub('', str(value)))}</bdi>"


def page(title: str, parts: Iterable[str]) -> str:
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""",
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
            *filter(None, parts),
            "</body>\n</html>\n",
        ]
    )


def paragraph(markup: str) -> str:
    return f"<p>{markup}</p>"


def bullets(items: Iterable[str]) -> str:
    return "\n".join(["<ul>", *(f"<li>{item}</li>" for item in items), "</ul>"])


def section(title: str, *parts: str) -> str:
    return "\n".join([f"<h2>{title}</h2>", *filter(None, parts)])


def table(widths: Sequence[int], headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Cells are markup, and the first of each row heads it. `widths` are percentages."""
    columns = "".join(f'<col style="width:{width}%">' for width in widths)
    head = "".join(f'<th scope="col">{heading}</th>' for heading in headings)
    body = [
        f'<tr><th scope="row">{first}</th>{"".join(f"<td>{c}</td>" for c in rest)}</tr>'
        for first, *rest in rows
    ]
    top = f"<table><colgroup>{columns}</colgroup>" + (
        f"<thead><tr>{head}</tr></thead>" if head else ""
    )
    return "\n".join([top, "<tbody>", *body, "</tbody></table>"])


def _range(bounds: Bounds) -> str:
    return " to ".join(map(number_text, bounds))


def _values(variable: Variable) -> str:
    if variable.kind == "factor":
        return "; ".join(map(text, variable.levels)) + (" (in order)" if variable.ordered else "")
    unit = f" {text(variable.unit)}" if variable.unit else ""
    return (
        _range(variable.bounds) if variable.kind == "numeric" and variable.bounds else "0 or 1"
    ) + unit


def _variables(variables: Iterable[Variable]) -> str:
    rows = [
        [text(variable.name), text(variable.label or ""), _values(variable)]
        for variable in variables
    ]
    return table([24, 34, 42], ["Variable", "Label", "Range or levels"], rows) if rows else ""


def schema_tables(schema: Schema) -> str:
    parts = [_variables(variable for variable in schema.variables.values() if variable.released)]
    if schema.terms:
        terms = [
            text(term) + (f", from {_range(span)}" if span else "")
            for term, span in schema.terms.items()
        ]
        parts += [
            paragraph("These terms are computed from each row, and are released in the same way:"),
            bullets(terms),
        ]
    if hidden := _variables(
        variable for variable in schema.variables.values() if not variable.released
    ):
        parts += [paragraph("These variables are released only by way of those terms:"), hidden]
    return "\n".join(filter(None, parts))
