import csv
import io
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from jinja2 import UndefinedError

import maskedglm as mg
from maskedglm.escaping import latex_text
from maskedglm.messages import Argument, Message, spelled
from maskedglm.reporting import render
from maskedglm.reporting.paper_table import PaperTable
from maskedglm.reporting.report import Report, csv_lines
from tests.support import refused

LEVELS = [
    "=1+1",
    "<script>alert(1)</script>",
    r"\input{x} $a_b^c% & # ~ {",
    'a,"b"\n\x1b[2J',
    "[≥ 5 μg] -- é",
]


@pytest.fixture(scope="module")
def tables():
    generator = np.random.default_rng(0)
    raw = pd.DataFrame({"@g <i>": generator.choice(LEVELS, 900), "x": generator.random(900)})
    raw["f"] = generator.choice(LEVELS, 900)
    levels = {"@g <i>": LEVELS, "f": LEVELS}
    release = mg.mask(
        raw, bounds={"x": (0, 1)}, levels=levels, epsilon=15, mechanism="gaussian", seed=1
    )
    names = {"labels": {"x": "+x </td>"}, "units": {"x": "%"}}
    fit = mg.ols("x ~ Q('@g <i>') + I(f == '=1+1')", release).fit()
    return [mg.table_one(release, by="f", **names), mg.model_table({"-m & <b>": fit}, **names)]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


def test_html_holds_every_cell_as_text(tables):
    for table in tables:
        page = Page(table._repr_html_())
        assert page.tags == {"div", "table", "caption", "thead", "tbody", "tr", "th", "td", "p"}
        assert {
            cell.strip() for row in table.rows for cell in row if cell and "\n" not in cell
        } <= set(page.texts)


def test_csv_is_rectangular_and_holds_no_formula(tables):
    for table in tables:
        rows = list(csv.reader(io.StringIO(table.as_csv())))
        assert {len(row) for row in rows} == {len(table.header)}
        assert not [
            cell for row in rows for cell in row if cell.lstrip().startswith(("=", "+", "-", "@"))
        ]
        figures = [
            [cell.replace("−", "-") for cell in row[1:]] for row in rows[2 : 1 + len(table.rows)]
        ]
        assert figures == [row[1:] for row in table.rows[1:]]
        assert "seeded" in table.as_csv()


def test_text_has_a_line_a_row_and_no_control_character(tables):
    for table in tables:
        lines = repr(table).splitlines()
        assert set(lines[4 + len(table.rows)]) == {"="}
        assert "\x1b" not in repr(table)


def test_latex_escapes_and_keeps_every_figure(tables):
    text = tables[0].as_latex()
    assert r"\input" not in text and r"\textbackslash{}input\{x\} \$a\_b" in text
    assert text.count(r"$\pm$") == "".join(map("".join, [*tables[0].rows, tables[0].notes])).count(
        "±"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_with_no_package_and_fits_the_page(tables, noisy, tmp_path):
    short = mg.table_one(noisy, by="hypertension")
    long = type(short)(short.title, short.header, short.rows * 6, short.notes, short.table, [])
    for name, shown in [("hostile", tables), ("long", [long])]:
        body = "\n".join(table.as_latex() for table in shown)
        (tmp_path / f"{name}.tex").write_text(
            rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
        )
        command = [
            "pdflatex",
            "-interaction=nonstopmode",
            "-no-shell-escape",
            "-draftmode",
            f"{name}.tex",
        ]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
        assert b"too large" not in log
    assert b"Overfull" not in log


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("≥ 4 ×10⁹/L", r"$\geq$ 4 $\times$10\textsuperscript{9}/L"),
        ("SpO₂, s⁻¹", r"SpO\textsubscript{2}, s\textsuperscript{$-$1}"),
        ("1½ µg β ℃", r"1$\frac{1}{2}$ $\mu$g $\beta$ $^\circ$C"),
        ("nai\u0308ve Señor", r"na\"{\i}ve Se\~{n}or"),
        ("a--b\nc", "a-{}-b c"),
        ("≢", r"\ifdefined\Uchar ≢\else {[}U+2262{]}\allowbreak{}\fi{}"),
    ],
)
def test_latex_keeps_the_meaning_of_a_sign(text, latex):
    assert latex_text(text) == latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_any_character_compiles_in_every_table_and_summary(tmp_path):
    generator = np.random.default_rng(0)
    name, levels = "SpO₂ Größe 血", ["≥ 4 ×10⁹/L", "Άλφα Wałęsa ế", "Жук 😀 \x1b"]
    raw = pd.DataFrame({name: generator.choice(levels, 600), "y": generator.integers(0, 2, 600)})
    release = mg.mask(
        raw, levels={name: levels, "y": [0, 1]}, epsilon=15, mechanism="gaussian", seed=1
    )
    fit = mg.logit(f"y ~ `{name}`", release).fit()
    tables = [
        fit.summary(title=name),
        fit.summary2(),
        fit.get_margeff().summary(),
        fit.adjusted_risks(name).summary(),
    ]
    tables += [
        mg.table_one(release, by=name),
        mg.model_table({name: fit}),
        PaperTable(name, [name], [levels[:1]], []),
    ]
    codes = [*range(0x500), *range(0x1D00, 0x2300), *generator.integers(0x500, 0x20000, 500)]
    characters = [
        latex_text("".join(map(chr, codes[k : k + 20]))) for k in range(0, len(codes), 20)
    ]
    body = "\n\n".join([*(table.as_latex() for table in tables), *characters])
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "-draftmode", "all.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert b"Missing character" not in (tmp_path / "all.log").read_bytes()


def test_a_line_break_of_either_kind_stays_in_its_csv_cell():
    rows = [["a\r=1+1", "b\nc"], ["d", "e"]]
    assert list(csv.reader(io.StringIO(csv_lines(rows), newline=""))) == rows


def test_save_chooses_the_format_by_the_ending(tables, tmp_path):
    table = tables[1]
    for ending, text in [
        ("txt", repr(table)),
        ("csv", table.as_csv()),
        ("tex", table.as_latex()),
        ("html", table.as_html()),
    ]:
        table.save(tmp_path / f"table.{ending}")
        assert (tmp_path / f"table.{ending}").read_text("utf-8-sig").endswith(text + "\n")
    with refused("End it in .txt"):
        table.save(tmp_path / "table.docx")
    with refused("Cannot write"):
        table.save(tmp_path / "nowhere" / "table.csv")


@pytest.mark.parametrize("kind", [Report, PaperTable])
def test_a_note_keeps_its_code_until_an_interface_spells_it(kind):
    notes = [Message("Vitamin\nC needs ", Argument("alpha", 0.1), "."), "alpha=0.1 is a level."]
    shown = kind("Title", [("n", "1")] if kind is Report else ["n"], [], notes)
    reworded = shown.reworded(lambda note: spelled(note, lambda code: f"--{code.name}"))
    for form in ("as_text", "as_html"):
        assert r"Vitamin\nC needs --alpha." in getattr(reworded, form)()
        assert r"Vitamin\nC needs alpha=0.1." in getattr(shown, form)()
    assert reworded.notes[1] == notes[1]


def test_a_template_writes_each_value_as_text():
    table = {"title": "<b>\x1b", "cells": [["</td>", 7]], "aligns": "lr", "headed": False}
    page = Page(render("reporting/templates/text_table.html", table=table))
    assert page.tags == {"table", "caption", "tr", "th", "td"}
    assert [text for text in page.texts if text.strip()] == [r"<b>\x1b", "</td>", "7"]
    with pytest.raises(UndefinedError):
        render("reporting/templates/text_table.html")
