"""A labelled value has a code and a label, and a declaration can name either."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import maskedglm as mg
from maskedglm.tables import typed_files
from maskedglm.tables.frames import FrameTable
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import ColumnMetadata
from tests.support import refused
from tests.tables.formats import means, repeated

ANSWERS = {1: "Yes", 2: "No", 9: "Refused"}


@pytest.fixture(params=["sav", "dta", "frame"])
def labelled(request, tmp_path):
    def make(labels, codes=None, missing=None):
        table = pd.DataFrame(
            {"x": np.repeat(list(labels), 30) if codes is None else codes}, dtype=float
        )
        if request.param == "frame":
            return as_table(FrameTable(table, {"x": ColumnMetadata(value_labels=labels)}), missing)
        write = getattr(pyreadstat, f"write_{request.param}")
        write(
            table, path := tmp_path / f"table.{request.param}", variable_value_labels={"x": labels}
        )
        return as_table(path, missing)

    return make


@pytest.mark.parametrize(
    "missing", [9, [9], "9", "Refused", ["refused"], {"x": 9}, {"x": ["Refused"]}], ids=str
)
def test_missing_names_a_code_or_a_label(labelled, missing):
    table = labelled(ANSWERS, missing=missing)
    assert means(table) == pytest.approx({"n": 60, "x[T.No]": 0.5})
    assert means(table, levels={"x": ["No", "Yes"]}) == pytest.approx({"n": 60, "x[T.Yes]": 0.5})
    assert means(table, levels={"x": [1, 2]}) == pytest.approx({"n": 60, "x[T.2]": 0.5})
    assert means(table, bounds={"x": (0, 10)}) == pytest.approx({"n": 60, "x": 1.5})


@pytest.mark.parametrize(
    ("levels", "last"),
    [
        ([9, 2, 1], "1"),
        (["9", "2", "1"], "1"),
        (["Refused", 2, "yes"], "yes"),
        ({9: "Unknown", 2: "Never", 1: "Ever"}, "Ever"),
    ],
)
def test_levels_name_codes_or_labels(labelled, levels, last):
    table = labelled(ANSWERS, [1] * 50 + [2] * 30 + [9] * 20)
    assert means(table, levels={"x": levels})[f"x[T.{last}]"] == pytest.approx(0.5)


def test_bounds_name_codes_or_labels(labelled):
    table = labelled({1: "Poor", 2: "Fair", 6: "Good"})
    assert means(table, bounds={"x": ("Poor", "Good")})["x"] == pytest.approx(3)
    assert means(table, bounds={"x": (0, "fair")})["x"] == pytest.approx(5 / 3)


@pytest.mark.parametrize(
    ("label", "level"), [("", "2"), ("-", "-"), ("N/A", "N/A"), ("High", "High (2)")]
)
def test_no_label_makes_a_code_vanish_or_merge(labelled, label, level):
    found = means(labelled({1: "Low", 2: label, 3: "High"}))
    assert (found["n"], len(found), found[f"x[T.{level}]"]) == pytest.approx((90, 3, 1 / 3))


def test_codes_that_a_declared_label_merges_are_reported(labelled):
    with pytest.warns(mg.DataWarning, match="codes 2, 3 all have the label 'High'"):
        found = means(labelled({1: "Low", 2: "High", 3: "High"}), levels={"x": ["Low", "High"]})
    assert found["x[T.High]"] == pytest.approx(2 / 3)


def test_labels_that_look_like_other_codes(labelled):
    labels, codes = {1: "0", 2: "1", 3: "2"}, [1] * 50 + [2] * 30 + [3] * 20
    table = labelled(labels, codes)
    by_label = pytest.approx({"n": 100, "x[T.1]": 0.3, "x[T.2]": 0.2})
    assert means(table) == by_label
    assert means(table, levels={"x": [0, 1, 2]}) == by_label
    assert means(table, levels={"x": [1, 2, 3]}) == pytest.approx(
        {"n": 100, "x[T.2]": 0.3, "x[T.3]": 0.2}
    )
    assert means(labelled(labels, codes, missing=2)) == pytest.approx({"n": 70, "x[T.2]": 2 / 7})
    with refused("'2' is the code of one value and the label of another"):
        means(labelled(labels, codes, missing="2"))


def test_an_unlabelled_code_is_not_taken_for_a_label(labelled):
    found = means(labelled({1: "none", 2: "3"}, [1] * 50 + [2] * 30 + [3] * 20))
    assert found == pytest.approx({"n": 100, "x[T.3]": 0.3, "x[T.code 3]": 0.2})


@pytest.mark.parametrize(
    ("levels", "missing", "message"),
    [
        (["Yes", "No"], None, r"'Refused' \(code 9\), which is not among"),
        ({1: "No", 2: "Yes"}, 9, "label the code 1 as 'Yes', but its levels declare it as 'No'"),
        (
            ["Yes", "No", "Refused"],
            {"x": 9},
            "'Refused' is declared both as a level and as missing",
        ),
        ({1: "0", 2: "1"}, 9, "'1' is the label of one level and the code of another"),
        ({1: "Yes", 2: "Yes"}, 9, "repeat a value"),
    ],
)
def test_declarations_that_contradict_are_refused(labelled, levels, missing, message):
    with refused(message):
        means(labelled(ANSWERS, missing=missing), levels={"x": levels})


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("values", [20, 900])
def test_a_measurement_with_a_labelled_value_is_a_number_in_any_order(
    labelled, monkeypatch, order, values
):
    monkeypatch.setattr(typed_files, "chunk_rows", lambda _: 200)
    codes = ([1000] * 700 + list(range(values)))[::order]
    assert means(labelled({1000: "1000 or over"}, codes))["x"] == pytest.approx(np.mean(codes))


def test_one_odd_code_does_not_turn_a_factor_into_a_number(labelled):
    labels, codes = {1: "Low", 4: "High"}, [1, 2, 3, 4] * 20
    assert list(means(labelled(labels, codes))) == ["n", "x[T.2]", "x[T.3]", "x[T.High]"]
    with refused("one cell would decide"):
        means(labelled(labels, [*codes, 7]))


def test_spss_metadata_and_a_missing_code_that_is_declared_a_level(tmp_path):
    pyreadstat.write_sav(
        repeated(90, x=[1.0, 2, 9], town=["a"], day=[np.datetime64("2020-01-01")]),
        path := tmp_path / "table.sav",
        column_labels={"x": "Ever smoked"},
        variable_value_labels={"x": {9: "Refused", 1: "Yes", 2: "No"}},
        missing_ranges={"x": [9, {"lo": 90, "hi": 99}]},
    )
    table = mg.open_table(path)
    assert table.column_metadata("x") == ColumnMetadata(
        "number", "Ever smoked", ANSWERS, (), (9,), ((90, 99),)
    )
    assert list(table.column_metadata("x").value_labels) == [1, 2, 9]
    assert [table.column_metadata(name).stored_type for name in ("town", "day")] == ["text", "date"]
    assert means(table, ["x"], levels={"x": ["Yes", "No"]})["n"] == 60
    assert means(table, ["x"], levels={"x": ["Yes", "No", "Refused"]})["n"] == 90


def test_statas_lettered_missing_values(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"x": [1, 2, "a", "b"] * 25}),
        path := tmp_path / "table.dta",
        variable_value_labels={"x": {1: "Yes", 2: "No", "a": "Refused"}},
        missing_user_values={"x": ["a", "b"]},
    )
    assert mg.open_table(path).column_metadata("x").missing_codes == (".a",)
    assert means(path) == pytest.approx({"n": 50, "x[T.No]": 0.5})
    found = means(path, levels={"x": ["Yes", "No", "Refused"]})
    assert found == pytest.approx({"n": 75, "x[T.No]": 1 / 3, "x[T.Refused]": 1 / 3})


def test_text_codes(tmp_path):
    labels = {"x": {"F": "Woman", "M": "Man", "U": "Unknown"}}
    pyreadstat.write_sav(
        repeated(120, x=["M", "F", "U", ""]),
        path := tmp_path / "t.sav",
        variable_value_labels=labels,
    )
    assert means(as_table(path, "U")) == pytest.approx({"n": 60, "x[T.Man]": 0.5})
    assert means(as_table(path, "Unknown"), levels={"x": ["M", "F"]}) == pytest.approx(
        {"n": 60, "x[T.F]": 0.5}
    )
