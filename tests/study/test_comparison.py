import math
import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf

import maskedglm as mg
from tests.support import BOUNDS, LEVELS, close, refused

FORMULA = "hypertension ~ age + race | gender"


def test_each_column_is_the_fit_that_it_names(raw, release):
    comparison = mg.compare(FORMULA, raw, release)
    table, model = comparison.table, mg.logit(FORMULA, release)
    coded = raw.assign(hypertension=1 * (raw["hypertension"] == "Yes"))
    fits = {
        "raw_mle": smf.logit(FORMULA.replace("|", "+"), coded).fit(disp=False),
        "raw_ls": mg.logit(FORMULA, raw, sigma=0).fit(cov_type="moments"),
        **{method: model.fit(method) for method in ("cls", "maxent", "naive_ls", "naive_mle")},
    }
    for name, fit in fits.items():
        expected = np.column_stack(
            [fit.params[table.index], fit.bse[table.index], fit.conf_int().loc[table.index]]
        )
        close(table[[name, f"{name}_se", f"{name}_lower", f"{name}_upper"]], expected, 1e-7)
    text = comparison.summary().as_text()
    assert f"{table['raw_mle']['age']:.4f}" in text
    assert "Keep it private" in " ".join(text.split())
    assert len(comparison.plot().axes[0].get_legend().texts) == 6


def test_the_raw_fits_use_the_releases_people(release):
    with_gaps = mg.compare("hypertension ~ age", mg.datasets.nhanes(), release).table
    close(with_gaps, mg.compare("hypertension ~ age", mg.datasets.nhanes().dropna(), release).table)
    with pytest.warns(mg.DataWarning, match="not quite the same people"):
        mg.compare("hypertension ~ age", mg.datasets.nhanes().head(3000), release)


def test_a_fit_that_cannot_be_made_is_left_out_with_its_reason(raw):
    release = mg.mask(raw, bounds=BOUNDS, terms=["age:gender"], epsilon=50, seed=1).moments_only()
    comparison = mg.compare("hypertension ~ age * gender", raw, release)
    assert list(comparison.by_estimator()) == ["raw_mle", "raw_ls", "cls", "maxent", "naive_ls"]
    assert "There is no naive MLE fit" in comparison.summary().as_text()


def test_refusals(raw, release):
    with refused("release or its path last"):
        mg.compare(FORMULA, release, raw)
    with refused("no engine 'sas'"):
        mg.compare(FORMULA, raw, release, engine="sas")
    with refused("no column 'race'"):
        mg.compare(FORMULA, raw.drop(columns="race"), release)


def sums_of(raw, **options):
    return mg.mask(
        raw,
        **{"bounds": BOUNDS, "levels": LEVELS, "epsilon": 2, "seed": 1, **options},
        mechanism="gaussian",
    )


@pytest.mark.parametrize("engine", ["statsmodels", pytest.param("r", marks=pytest.mark.r)])
def test_a_gaussian_release_is_set_beside_the_models_own_complete_rows(engine):
    survey, formula = mg.datasets.nhanes(), "hypertension ~ age | gender"
    release = sums_of(survey)
    with warnings.catch_warnings(action="error"):
        comparison = mg.compare(formula, survey, release, engine)
    # These rows need no bmi, though the release has it.
    rows = survey.dropna(subset="hypertension")
    fits = {
        "raw_mle": smf.logit(
            "y ~ age + gender", rows.assign(y=1 * (rows["hypertension"] == "Yes"))
        ).fit(disp=False),
        "raw_maxent": mg.logit(formula, sums_of(survey, epsilon=math.inf)).fit(),
        "maxent": mg.logit(formula, release).fit(),
        "raw_ls": mg.logit(formula, rows, sigma=0).fit(cov_type="moments"),
        "cls": mg.logit(formula, release).fit("cls"),
    }
    assert list(comparison.by_estimator()) == list(fits)
    for name, fit in fits.items():
        found = comparison.by_estimator()[name].dropna()
        assert list(found.index) == list(fit.params.index)
        close(found[["estimate", "std_error"]], np.column_stack([fit.params, fit.bse]), 1e-4)
    text = comparison.summary().as_text()
    assert str(len(rows)) in text
    assert "nan" not in text.split()
    assert len(comparison.plot().axes[0].get_legend().texts) == 5


def test_exact_sums_keep_the_releases_centre_terms_and_missing_codes():
    survey, formula = mg.datasets.nhanes(), "hypertension ~ center(age) * gender"
    coded = survey.assign(age=survey["age"].where(survey.index % 10 > 0, 999))
    release = sums_of(coded, terms=["age:gender", "bmi:gender"], missing={"age": 999}, epsilon=0.5)
    table = mg.compare(
        formula, coded.drop(columns=["bmi", "race"]), release, missing={"age": 999}
    ).table
    assert ((table["raw_maxent"] - table["raw_mle"]).abs() < 0.25 * table["raw_mle_se"]).all()


def test_other_people_and_each_methods_cautions_are_noted():
    survey = mg.datasets.nhanes()
    with pytest.warns(mg.DataWarning, match="3,000 rows and the release 5,533"):
        comparison = mg.compare("hypertension ~ gender", survey.head(3000), sums_of(survey))
    assert [caution.kind for caution in comparison.cautions] == ["not_normal"]
    assert comparison.cautions[0] in comparison.notes


def test_missing_codes_that_were_left_out_get_a_warning(clinic):
    coded = clinic[["sick", "bmi"]].fillna(49)
    options = {"bounds": {"bmi": (20, 50)}, "levels": {"sick": [0, 1]}, "epsilon": 1, "seed": 1}
    release = mg.mask(coded, missing=49, mechanism="gaussian", **options)
    with pytest.warns(mg.DataWarning, match="lack bmi in 0 rows.*missing codes"):
        mg.compare("sick ~ bmi", coded, release)
    assert not any(
        "same people" in note for note in mg.compare("sick ~ bmi", coded, release, missing=49).notes
    )
