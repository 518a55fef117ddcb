import pytest

import maskedglm as mg
from maskedglm.fitting.fit import methods_for
from tests.support import BOUNDS, LEVELS

pytestmark = pytest.mark.filterwarnings("ignore::maskedglm.errors.AssumptionWarning")
PRIVATE = "is differentially private"


def text_of(release):
    return mg.logit("hypertension ~ age", release).fit().methods_text()


def masked(raw, **options):
    return mg.mask(raw, bounds=BOUNDS, levels=LEVELS, **options)


def test_a_gaussian_release(raw):
    release = masked(raw, epsilon=0.7, delta=1e-7, mechanism="gaussian")
    text = text_of(release)
    for part in [
        f"{PRIVATE} with ε = 0.7 and δ = 1e-07",
        f"μ = {release.mu:.4g}",
        "5,176 rows",
        "Balle and Wang",
    ]:
        assert part in text
    assert "not peer reviewed" in text and mg.__version__ in text and "\n" not in text
    assert "matrix masking" not in text


def test_no_privacy_is_claimed_where_there_is_none(exact, noisy, noiseless, release):
    for made, reason in [
        (exact, "exact sums"),
        (noisy, "seeded"),
        (noiseless, "No privacy"),
        (release, "seeded"),
    ]:
        assert PRIVATE not in text_of(made) and reason in text_of(made)
    assert not [
        text for text in map(text_of, [exact, noiseless]) if "ε" in text or "privacy noise" in text
    ]


def test_a_pool_states_the_guarantee_of_all_its_parts(raw):
    pooled = mg.pool(
        [masked(raw, epsilon=1, mechanism="gaussian") for _ in range(2)], people="same"
    )
    assert pooled.epsilon > 1.3
    assert "2 releases" in text_of(pooled) and f"ε = {pooled.epsilon:.4g}" in text_of(pooled)


def test_each_accountant_is_credited(raw):
    assert "an accountant that is maskedglm's own" in text_of(masked(raw, epsilon=10))
    with pytest.warns(mg.WeakSignalWarning):
        text = text_of(masked(raw.head(500), epsilon=0.5, accountant="published"))
    assert "smaller than one person's row" in text and "the noise is large for this model" in text


def test_every_model_and_method_is_described_as_itself(release, noisy):
    for made in (release, noisy):
        models = {
            "a logistic regression": mg.logit("hypertension ~ age | gender", made),
            "multinomial": mg.mnlogit("race ~ age", made),
            "a linear regression": mg.ols("bmi ~ age", made),
            "Poisson family, log link": mg.glm("hypertension ~ age", made, family="poisson"),
        }
        for name, model in models.items():
            for method in methods_for(model):
                text = model.fit(method=method).methods_text(units={"age": "years"})
                assert name in text and "on Age (years)" in text
                assert ("ignores the noise" in text) == method.startswith("naive")
                assert ("normal within each" in text) == (
                    method == "cls" and model.kind.closed_form == "logistic"
                )
                assert ("maximum entropy" in text) == (method == "maxent" or made is noisy)
                assert ("adjusted for Gender" in text) == bool(model.design.confounders)
