"""Summaries, tables and plots, drawn from plain records. Their HTML comes from templates."""

from functools import cache
from typing import Any

from maskedglm.escaping import html_text


def render(template: str, /, **values: Any) -> str:
    """
    Fill a Jinja template. It is named by its path in the package: "reporting/templates/x.html".

    Every value is written as text, with its control characters (line breaks too) spelled out. A
    name that the template uses and that is not given is an error.
    """
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Any:
    import jinja2
    from markupsafe import Markup

    def escaped(value: object) -> Markup:
        return value if isinstance(value, Markup) else Markup(html_text(str(value)))

    return jinja2.Environment(
        loader=jinja2.PackageLoader("maskedglm", "."),
        autoescape=True,
        finalize=escaped,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
