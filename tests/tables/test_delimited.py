"""Each form in which people save a table must give the clean table's release, or name the cause."""

import gzip

import numpy as np
import pandas as pd
import pytest

import maskedglm as mg
from maskedglm.tables import unpacking
from tests.support import refused, same_release

GENERATOR = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "sick": GENERATOR.choice(["No", "Yes"], 800),
        "größe": GENERATOR.normal(170, 9, 800).round(2),
        "therapy": GENERATOR.choice(["None", "Café, au lait", "=drug"], 800),
        "visits": pd.array(GENERATOR.integers(0, 9, 800), "Int64"),
    }
).mask(GENERATOR.random((800, 4)) < 0.02)


def masked(data, **options):
    return mg.mask(data, sigma=0.1, seed=1, **options)


def text(table=TABLE, **options):
    return table.to_csv(**{"index": False, **options})


def respelled(column, spellings):
    table = TABLE.astype(object)
    for position, spell in enumerate(spellings):
        table.loc[position + 9 :: 9, column] = table.loc[position + 9 :: 9, column].map(
            spell, na_action="ignore"
        )
    return text(table)


def with_empty_rows(filler):
    lines = text().splitlines()
    return "\n".join(
        [*lines[:40], filler, *lines[40:500], filler, filler, *lines[500:], filler, ""]
    )


FORMS = {
    "plain": text(),
    "tabs": text(sep="\t"),
    "gzip": gzip.compress(text().encode()),
    "gzipped tabs": gzip.compress(text(sep="\t").encode()),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "Windows-1252": text(lineterminator="\r\n").encode("cp1252"),
    "old Mac line ends": text(lineterminator="\r"),
    "semicolons and decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "sep= line": "sep=;\n" + text(sep=";"),
    "title": "Clinic export\nPrinted 3 May, 2024\n\n" + text(),
    "padded title": "Clinic export,,,\n,,,\n" + text(),
    "notes below": text() + "\nSource: clinic records\nChecked twice, in May\n",
    "padded notes below": text() + ",,,\nSource: clinic records,,,\n",
    "total below": text() + "Total,136000.5,,3100\n",
    "blank lines": with_empty_rows(""),
    "rows of commas": with_empty_rows(",,,"),
    "empty last column": text().replace("\n", ",\n"),
    "R's write.csv": text(index=True, na_rep="NA"),
    "R's write.table": text(index=True, index_label=False, sep="\t", na_rep="NA"),
    "padded names": text(TABLE.rename(columns=" {} ".format)),
    "padded and mixed-case labels": respelled(
        "sick", [str.lower, "{} ".format, lambda label: f" {label.upper()}"]
    ),
    "padded numbers": respelled("größe", [" {} ".format]),
    **{
        f"missing as {word}": text(na_rep=word)
        for word in ["NA", "N/A", "n/a", "#N/A", "NULL", "NaN", ".", "?", " "]
    },
}


def saved(tmp_path, content):
    (path := tmp_path / "table.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return path


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_clean_result(tmp_path, form):
    release = masked(saved(tmp_path, FORMS[form]))
    same_release(release, masked(TABLE))
    assert "therapy[T.None]" in release.columns


@pytest.mark.parametrize(
    "form", ["plain", "UTF-16", "Windows-1252", "notes below", "rows of commas", "gzip"]
)
def test_block_boundaries_change_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setattr(unpacking, "BLOCK_BYTES", 4001)
    same_release(masked(saved(tmp_path, FORMS[form])), masked(TABLE))


@pytest.mark.parametrize(
    ("form", "notice"),
    [
        ("Windows-1252", "read as Windows-1252"),
        ("notes below", "row 803"),
        ("padded and mixed-case labels", "one level"),
    ],
)
def test_a_guess_is_reported(tmp_path, form, notice):
    with pytest.warns(mg.DataWarning, match=notice):
        masked(saved(tmp_path, FORMS[form]))


@pytest.mark.parametrize("bounds", [None, {"größe": (100, 250)}])
@pytest.mark.parametrize("row", [0, 600, 799])
def test_a_stray_word_is_reported_with_its_row(tmp_path, row, bounds):
    table = TABLE.astype(object)
    table.loc[row, "größe"] = "refused"
    path = saved(tmp_path, text(table))
    with refused(f"'größe' is numeric, but row {row + 2} of .* includes 'refused'"):
        masked(path, bounds=bounds)
    same_release(
        masked(mg.open_table(path, missing=["Refused"])), masked(table.replace("refused", None))
    )


def test_an_ambiguous_decimal_mark_is_refused_until_it_is_named(tmp_path):
    path = saved(tmp_path, "a\tb\n" + "".join(f"{k % 7}\t{k % 9 + 1},{k:03}\n" for k in range(100)))
    with refused("could mark decimals or thousands"):
        masked(path)
    means = [
        mg.mask(mg.open_table(path, decimal=mark), sigma=0).describe().mean["b"] for mark in ".,"
    ]
    assert means[0] == pytest.approx(1000 * means[1])


def test_another_code_page_and_missing_codes_can_be_named(tmp_path):
    table = TABLE.replace({"=drug": "lék č. 1"})
    path = saved(tmp_path, text(table, na_rep="-99").encode("cp1250"))
    same_release(masked(mg.open_table(path, encoding="cp1250", missing=[-99])), masked(table))


def test_a_declared_level_is_never_missing(tmp_path):
    path = saved(tmp_path, "region,x\n" + "NA,1.5\nEU,2\nEU,3\n" * 30)
    assert masked(path, levels={"region": ["EU", "NA"]}).nobs == 90


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n5,6\n", "no row of column names"),
        ("a,a\n1,2\n3,4\n", "2 columns are named 'a'"),
        ("a,b\n" + "1,2\n" * 9 + "1,2,3\n" + "4,5\n" * 9, "Row 11 .* has 3 cells"),
        ("a,b\n" + "1,x\n" * 9 + '1,"x\n' + "4,y\n" * 9, "Row 11 .* opens a quote"),
        (gzip.compress(text().encode())[:900], "incomplete gzip"),
        (b"PK\x03\x04\x00\x00" + bytes(range(256)), "not a text file"),
    ],
    ids=range(8),
)
def test_a_broken_file_is_refused(tmp_path, content, message):
    with refused(message):
        masked(saved(tmp_path, content))


def test_a_wrong_path_is_refused(tmp_path):
    with refused("does not exist"):
        masked(tmp_path / "absent.csv")
    with refused("is a folder"):
        masked(tmp_path)
