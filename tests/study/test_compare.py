import numpy as np
import pytest
import statsmodels.formula.api as smf

import maskedglm as mg
from tests.support import BOUNDS, close, refused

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
        expected = np.column_stack([fit.params[table.index], fit.bse[table.index], fit.conf_int().loc[table.index]])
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
    with refused("Release or its path last"):
        mg.compare(FORMULA, release, raw)
    with refused("no engine 'sas'"):
        mg.compare(FORMULA, raw, release, engine="sas")
    with refused("no column 'race'"):
        mg.compare(FORMULA, raw.drop(columns="race"), release)
