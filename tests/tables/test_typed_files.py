import numpy as np
import pandas as pd
import pyreadstat
import pytest

import maskedglm as mg
from maskedglm.tables import frames, typed_files
from tests.support import refused, same_release

FORMULA = "hypertension ~ age + race + bmi | gender"


def masked(data, columns=None, **options):
    return mg.mask(data, columns, sigma=0, seed=1, **options)


def write_labelled(writer):
    def write(table, path):
        codes = {
            name: table[name].astype("category").cat for name in ("hypertension", "gender", "race")
        }
        labels = {name: dict(enumerate(column.categories, 1)) for name, column in codes.items()}
        coded = table.assign(
            **{name: (column.codes + 1).replace(0, np.nan) for name, column in codes.items()}
        )
        writer(coded, path, variable_value_labels=labels)

    return write


def write_decorated_sheet(table, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(["About this file"]).to_excel(
            book, sheet_name="cover", header=False, index=False
        )
        table.to_excel(book, sheet_name="data", startrow=3, startcol=1, index=False)
        book.sheets["data"]["B1"] = "Blood pressure survey"
        book.sheets["data"][f"B{len(table) + 6}"] = "Source: NHANES"


WRITERS = {
    "table.parquet": lambda table, path: table.set_axis(table.index * 2 + 1).to_parquet(
        path, row_group_size=300
    ),
    "table.xlsx": lambda table, path: table.to_excel(path, index=False),
    "decorated.xlsx": write_decorated_sheet,
    "table.dta": write_labelled(pyreadstat.write_dta),
    "table.sav": write_labelled(pyreadstat.write_sav),
    "table.xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_data_frames_release(tmp_path, monkeypatch, name):
    table = mg.datasets.nhanes().head(1000)
    WRITERS[name](table, tmp_path / name)
    expected = masked(table)
    for module in (frames, typed_files):
        monkeypatch.setattr(module, "chunk_rows", lambda _: 130)
    release = masked(tmp_path / name)
    same_release(release, expected)
    assert mg.compare(FORMULA, tmp_path / name, release).table.pipe(
        lambda t: np.allclose(t["raw_ls"], t["cls"])
    )


@pytest.mark.parametrize(
    "name", ["nhanes_1000.dta", "nhanes_1000.rds", "nhanes_1000_csv.csv", "nhanes_1000_csv2.csv"]
)
def test_the_four_files_that_r_wrote_give_one_fit(shared, name):
    fits = [
        mg.logit(FORMULA, masked(data)).fit()
        for data in (shared / "formats" / name, mg.datasets.nhanes().head(1000))
    ]
    pd.testing.assert_frame_equal(*(fit.summary_frame() for fit in fits), rtol=1e-6)


def test_user_defined_missing_values_are_missing(tmp_path):
    table = pd.DataFrame(
        {"answer": np.resize([2, 1, 1, 9], 200), "weight": np.resize([60.5, 70, 80, 75, 999], 200)}
    )
    pyreadstat.write_sav(
        table,
        path := tmp_path / "survey.sav",
        variable_value_labels={
            "answer": {1: "Yes", 2: "No", 9: "Refused"},
            "weight": {999: "Unknown"},
        },
        missing_ranges={"answer": [9], "weight": [{"lo": 900, "hi": 999}]},
    )
    kept = table.query("answer < 9 and weight < 900")
    expected = {"answer[T.No]": (kept["answer"] == 2).mean(), "weight": kept["weight"].mean()}
    assert masked(path).describe().mean.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["sample.dta", "sample.sav", "sample.xpt", "sample.sas7bdat", "sample_missing.sav"]
)
def test_samples_from_statistical_packages(shared, name):
    column = "MYNUM" if name.endswith("xpt") else "mynum"
    release = masked(shared / "formats" / name, [column])
    assert release.nobs == 5
    assert release.describe().mean[column] == pytest.approx(
        np.mean([1.1, 1.2, -1000.3, -1.4, 1000.3])
    )


def test_value_labels_become_levels(shared):
    release = masked(shared / "formats" / "electric.sav", ["FAMHXCVR", "VITAL10", "AGE"])
    assert release.columns == ["FAMHXCVR[T.YES]", "VITAL10[T.DEAD]", "AGE"]


def test_a_sheet_with_notes_above_and_below(shared):
    release = masked(shared / "formats" / "deaths.xlsx", ["Age"])
    expected = pd.read_excel(
        shared / "formats" / "deaths.xlsx", skiprows=4, nrows=10, engine="openpyxl"
    )["Age"]
    assert (release.nobs, release.describe().mean["Age"]) == (10, pytest.approx(expected.mean()))
    assert len(mg.open_table(shared / "formats" / "deaths.xlsx").head({"Name": None})["Name"]) == 10


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx", ".dta", ".sav", ".sas7bdat", ".rds"])
def test_a_file_of_another_format_is_refused(tmp_path, suffix):
    (path := tmp_path / f"table{suffix}").write_text("a,b\n1,2\n")
    with refused("cannot be read as"):
        masked(path)
