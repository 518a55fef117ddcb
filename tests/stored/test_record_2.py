"""Fits and curves that were saved in version 2 of the record still open."""

import json

import pytest

import maskedglm as mg
from tests.stored.make_record_2 import FOLDER

ANSWERS = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("cox", "subgroup with Sex = male"),
        ("rates", "of the rate"),
        ("ordinal", "proportional-odds"),
    ],
)
def test_a_saved_fit_keeps_its_numbers_and_its_model(name, phrase):
    fit = mg.load(FOLDER / f"{name}.fit")
    assert fit.params.to_dict() == ANSWERS[name]["params"]
    assert fit.bse.to_dict() == pytest.approx(ANSWERS[name]["bse"], rel=1e-12)
    assert phrase in fit.methods_text()


def test_saved_curves_are_computed_again_from_their_sums():
    found = mg.load(FOLDER / "curves.fit").at([5, 10])["estimate"].tolist()
    assert found == pytest.approx(ANSWERS["curves"], abs=0.005)
