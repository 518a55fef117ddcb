import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import maskedglm as mg
from tests.support import BLACK, BOUNDS, LEVELS, close, refused

AFFINE = [
    "age + race + gender",
    "I(age / 10) + bmi",
    "center(age) + standardize(bmi)",
    "I(2 * age - bmi + 3) + bmi",
    "C(race, Treatment('Non-Hispanic White')) + age",
    "C(race, Treatment(reference=2)) + C(gender, levels=['Male', 'Female'])",
    "C(race, Sum) + C(gender, Helmert)",
    "C(race, Poly)",
    "I(race == 'Non-Hispanic Black') + Q('age')",
    "age + bmi + race - bmi",
    "C(race, None, None) + C(gender, None, ['Male', 'Female'])",
    "C(data=race, contrast=Sum(omit='Mexican American')) + C(gender, Treatment(-1))",
    "C(C(gender, Sum), levels=['Male', 'Female']) + C(C(race, Helmert))",
    "C(race, Poly([1, 2, 4, 8, 16, 32]))",
    "standardize(age, False) + standardize(bmi, True, False)",
    "scale(x=age, ddof=1) + center(x=bmi)",
    "I('Male' == gender) + race.isin(['Mexican American', 'Other Hispanic'])",
    "I(~np.isin(race, ('Non-Hispanic White', 'Non-Hispanic Black')))",
]
WITH_TERMS = [
    "age * gender",
    "gender + gender:age",
    "age + I(age ** 2)",
    "I((age - 50) ** 2) + age",
    "np.log(bmi)",
]


@pytest.mark.parametrize("right", AFFINE + WITH_TERMS)
def test_names_order_and_values_are_statsmodels(raw, right):
    """Without noise, cLS's slopes are least squares' over the residual variance."""
    release = mg.mask(raw, terms=["age:gender", "I(age*age)", "log(bmi)"], sigma=0, seed=1)
    fit = mg.logit(f"hypertension ~ {right}", release).fit()
    reference = smf.ols(f"y ~ {right}", raw.assign(y=1 * (raw["hypertension"] == "Yes"))).fit()
    assert list(fit.params.index) == list(reference.params.index)
    np.testing.assert_allclose(
        fit.params[1:], reference.params[1:] / reference.resid.var(ddof=0), rtol=1e-7
    )
    design = np.asarray(patsy.dmatrix(right, raw))[:50]
    close(fit.predict(raw.head(50), which="linear"), design @ fit.params.to_numpy())


@given(st.floats(0.01, 100), st.floats(-1000, 1000))
def test_an_affine_term_maps_the_noise_too(scale, shift):
    release = mg.simulate.release("mixture", 2000, 0.5, 0.3, seed=1)
    plain = mg.logit("y ~ x1 + x2", release).fit()
    mapped = mg.logit(f"y ~ I({scale!r} * x1 + {shift!r}) + I(x2 - x1)", release).fit()
    # x1 β1 + x2 β2 = (β1 + β2) x1 + β2 (x2 − x1)
    expected = plain.t_test([[0, 1 / scale, 1 / scale], [0, 0, 1]])
    close(mapped.params[1:], expected.effect, 1e-7)
    close(mapped.bse[1:], expected.sd, 1e-7)


def test_a_new_base_level_is_a_difference_of_coefficients(release):
    plain = mg.logit("hypertension ~ race", release).fit()
    moved = mg.logit("hypertension ~ C(race, Treatment('Non-Hispanic White'))", release).fit()
    expected = plain.t_test(f"{BLACK} - race[T.Non-Hispanic White]")
    close(
        moved.summary_frame().filter(like="Black", axis=0).iloc[0, :2],
        [expected.effect.item(), expected.sd.item()],
    )


def test_standardize_uses_the_corrected_sd():
    release = mg.simulate.release("mixture", 50_000, 1, 0.1, seed=1)
    plain, scaled = (
        mg.logit(f"y ~ {term}", release).fit().params.iloc[1] for term in ("x1", "standardize(x1)")
    )
    assert scaled / plain == pytest.approx(np.sqrt(release.data["x1"].var(ddof=0) - 1))


def test_names_with_spaces_dots_and_bars(raw):
    names = {"hypertension": "high bp", "age": "age.years", "gender": "sex|gender", "bmi": "class"}
    release = mg.mask(raw.rename(columns=names), sigma=0)
    expected = mg.logit("hypertension ~ age + bmi | gender", raw, sigma=0).fit().params
    for formula in [
        "`high bp` ~ age.years + `class` | `sex|gender`",
        "Q('high bp') ~ Q(\"age.years\") + Q('class') | Q('sex|gender')",
        "`high bp` ~ . - race | `sex|gender`",
    ]:
        close(mg.logit(formula, release).fit().params, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("hypertension ~ log(age)", r"not an affine.*terms=\['log\(age\)'\]"),
        ("hypertension ~ np.log(age)", "not an affine"),
        ("hypertension ~ age:race", r"terms=\['age:race'\]"),
        ("hypertension ~ age * gender", "not an affine"),
        ("hypertension ~ I(age > 50)", "not an affine"),
        ("hypertension ~ I(age ** 2)", "not an affine"),
        ("hypertension ~ bs(age, df=3)", "spline"),
        ("hypertension ~ C(age)", "factor of a numeric variable.*levels="),
        ("hypertension ~ age - 1", "without an intercept"),
        ("hypertension ~ 0 + race", "without an intercept"),
        ("hypertension ~ age + race | race", "race is on both sides"),
        ("hypertension ~ age | race | gender", r"second '\|'"),
        ("hypertension ~ (age | race)", "not a condition"),
        ("hypertension ~ age + (1|race)", "^A random effect"),
        ("hypertension ~ age + (1 + age | race/gender)", "^A random effect"),
        ("hypertension ~ (0 + log(age) | `race`) | gender", "^A random effect"),
        ("hypertension ~ (age || race)", "^A random effect"),
        ("hypertension ~ age + offset(log(bmi))", "model of rates"),
        ("hypertension ~ I(40 < age < 60)", "each comparison in brackets"),
        ("hypertension ~ I(age > 40 and bmi > 30)", "& for 'and'"),
        ("hypertension ~ I(age == '40')", "age is numeric"),
        ("hypertension ~ I(race in 'Other Hispanic')", "takes a list"),
        ("hypertension ~ I(race in [])", "takes a list"),
        ("hypertension ~ I(race in [gender])", "plain number or quoted text"),
        ("hypertension ~ I(race in ['Whte'])", "no level 'Whte'"),
        ("hypertension ~ I(race == gender)", "no level in common"),
        ("hypertension ~ I(race > 'Other Hispanic')", r"I\(race in \[\.\.\.\]\)"),
        ("hypertension ~ C(race, Treatment(base=2))", "in order: reference"),
        ("hypertension ~ C(race, Sum(reference=2))", "in order: omit"),
        ("hypertension ~ C(race, Sum, contrast=Diff)", "given twice"),
        ("hypertension ~ center(age, rescale=True)", "not one that it takes"),
        ("hypertension ~ standardize(age, 50.5)", "true or false"),
        ("hypertension ~ log(age, 2)", "takes one argument"),
        ("hypertension ~ age |", "empty"),
        ("hypertension ~ 1", "no covariates"),
        ("hypertension", "outcome ~ covariates"),
        ("hypertension ~ agee", "Did you mean 'age'"),
        ("hypertension ~ C(race, Treatment('Whte'))", "no level 'Whte'"),
        ("hypertension ~ age + I(age / 10)", r"I\(age / 10\) is collinear with age"),
        ("hypertension ~ age + hypertension", "collinear"),
        ("hypertension ~ age + I(0 * bmi + 3)", r"I\(0 \* bmi \+ 3\) is constant"),
        ("race ~ age", "mnlogit"),
        ("bmi ~ age", "Use ols"),
        ("hypertension ~ age +", "Cannot read"),
        pytest.param("hypertension ~ age" + " + age" * 10_000, "limit is 50,000", id="too long"),
    ],
)
def test_nonsense_is_refused(release, formula, message):
    with refused(message):
        mg.logit(formula, release)


def test_a_formula_is_never_run_as_code(raw, release, tmp_path):
    for code in [
        "open({!r}, 'w')",
        "I(__import__('pathlib').Path({!r}).touch())",
        "C(race, open({!r}, 'w'))",
    ]:
        term = code.format(str(tmp_path / "ran"))
        with pytest.raises(mg.MaskedGLMError):
            mg.logit(f"hypertension ~ {term}", release)
        with pytest.raises(mg.MaskedGLMError):
            mg.mask(raw, bounds=BOUNDS, levels=LEVELS, terms=[term], epsilon=1)
    assert not list(tmp_path.iterdir())


@given(st.text(min_size=1, max_size=12).filter(lambda name: name != "y"))
def test_any_column_name_is_only_a_name(name):
    table = mg.simulate.table("mixture", 200, seed=0)[["y", "x1"]]
    renamed = pd.DataFrame({"y": table["y"], name: table["x1"]})
    close(
        mg.logit("y ~ .", renamed, sigma=0).fit().params,
        mg.logit("y ~ x1", table, sigma=0).fit().params,
    )
