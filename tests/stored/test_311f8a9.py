"""What users stored with version 0.2.0 opens, and gives the answers that it gave then."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import maskedglm as mg
from tests.support import close

STORED = Path(__file__).parent / "311f8a9"
ANSWERS = json.loads((STORED / "answers.json").read_text())
FITS = sorted(path.stem for path in STORED.glob("*.pickle"))


def check(fit, answer):
    raw = mg.datasets.nhanes().head(3)
    raw["weight"] = np.select([raw.bmi < 25, raw.bmi < 30], ["normal", "over"], "obese")
    assert fit.model.exog_names == answer["names"]
    close(fit.summary_frame(), answer["table"], 1e-12)
    close(fit.cov_params(), answer["cov"], 1e-12)
    for name in ("method", "cov_type", "nobs", "cautions", "signal_strength"):
        assert getattr(fit, name) == answer[name]
    assert [caution.kind for caution in fit.cautions] == answer["kinds"]
    assert list(fit.classes) == answer["classes"]
    assert fit.summary().as_text()
    assert fit.methods_text()
    if answer["predicted"]:
        close(fit.predict(raw), answer["predicted"])


def test_every_model_is_stored():
    assert len(FITS) == 11


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_and_survives_being_saved_again(name):
    fit = mg.load(STORED / f"{name}.pickle")
    check(fit, ANSWERS[name])
    check(pickle.loads(pickle.dumps(fit)), ANSWERS[name])


@pytest.mark.parametrize("name", ["published/release.json", "pooled.json"])
def test_a_release_keeps_its_sums(name, tmp_path):
    release = mg.read_release(STORED / name)
    close(release.describe().mean, ANSWERS[name]["means"], 1e-12)
    release.save(tmp_path / "again.json")
    before, after = (
        json.loads(path.read_text()) for path in (STORED / name, tmp_path / "again.json")
    )
    assert {key: after[key] for key in before if key != "written_by"} == {
        key: before[key] for key in before if key != "written_by"
    }
    assert after["format_version"] == before["format_version"] == 2


@pytest.mark.parametrize(
    ("name", "model", "source"),
    [("logit", mg.logit, "published/release.json"), ("pooled", mg.logit, "pooled.json")],
)
def test_a_release_gives_nearly_the_same_fit(name, model, source):
    old = mg.load(STORED / f"{name}.pickle")
    new = model(old.model.formula, STORED / source).fit()
    assert (abs(new.params - old.params) < 0.25 * old.bse).all()


def test_the_ledger_takes_another_release_under_the_published_codebook(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "stored")
    assert len(mg.read_ledger(folder / "ledger.json").releases) == 1
    raw = mg.datasets.nhanes().assign(weight="over")
    codebook = folder / "published" / "codebook.csv"
    mg.publish(raw, codebook, folder / "second", epsilon=1, ledger=folder / "ledger.json")
    assert len(mg.read_ledger(folder / "ledger.json").releases) == 2


def test_a_saved_spline_keeps_the_meaning_that_its_arguments_had(exact, clinic):
    fit = mg.logit("sick ~ bs(age, df=3, lower_bound=10, upper_bound=90)", exact).fit()
    _, (record,) = fit.__reduce__()
    old = mg.restore_fit(
        record | {"format_version": 1, "formula": "sick ~ bs(age, 3, None, 3, 10, 90)"}
    )
    close(old.predict(clinic.head()), fit.predict(clinic.head()))
