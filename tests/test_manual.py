"""
The manual's examples run, and print what it says that they print. `python -m scripts.render`
updates it.
"""

import re

import pytest

from scripts.render import FIGURES, ROOT, languages, pages, render

EXAMPLES = [
    pytest.param(
        page, language, id=f"{page.name}-{language}", marks=[pytest.mark.r] * (language == "r")
    )
    for page in pages()
    for language in languages(page)
]


NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(?:e([-+]\d+))?")
VARIES = re.compile(
    r"^<!-- varies -->\n+```.*?^```\n(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE
)


def differences(shown, printed):
    """
    The numbers that are over 2% apart. Rounding may also move a last digit by one, unless that
    digit is all there is.

    An example after <!-- varies --> has unseeded noise, so it only has to run.
    """
    found = [list(NUMBER.finditer(VARIES.sub("", text))) for text in (shown, printed)]
    assert len(found[0]) == len(found[1])
    apart = []
    for old, new in zip(*found, strict=True):
        value = float(old[0])
        last_digit = 10.0 ** (int(old[2] or 0) - len(old[1] or ""))
        rounding = 1.01 * last_digit if old[1] and abs(value) > 4.5 * last_digit else 1e-11
        if abs(float(new[0]) - value) > max(0.02 * abs(value), rounding):
            apart.append((old[0], new[0]))
    return apart


@pytest.mark.parametrize("number", ["0.001", "0.0104", "-0.007", "1e-06", "3"])
def test_no_number_passes_as_zero(number):
    assert differences(number, "0.000") == [(number, "0.000")]


@pytest.mark.parametrize(("page", "language"), EXAMPLES)
def test_examples_print_what_the_page_shows(page, language, tmp_path):
    """Only numbers are compared, since layouts vary by version."""
    shown = page.with_suffix(".md").read_text()
    printed = render(page, language, tmp_path)
    assert not differences(shown, printed)
    if page.parent.name == "vignettes":
        assert all((FIGURES / figure.name).exists() for figure in tmp_path.rglob("*.png"))


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.with_suffix(".md").read_text(), flags=re.DOTALL)
    for target, _, section in (
        link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", text)
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if section:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert section in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert not [
        page
        for page in pages()[1:]
        if f"({page.with_suffix('.md').relative_to(ROOT)})" not in readme
    ]
