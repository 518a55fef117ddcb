import csv
import io
import re

import numpy as np
import pytest
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import maskedglm as mg
from tests.support import close

MARKUP = ["=SUM(A1)", "<script>x</script>", r"\input{x} 50% $a_b$ & #", "line\nbreak\x1b[2J"]


def test_the_summary_says_what_was_fitted_and_on_what(release):
    fit = mg.logit("hypertension ~ age + race | gender", release).fit()
    assert isinstance(fit.summary(), Summary)
    for summary in (fit.summary(), fit.summary2()):
        for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
            words = " ".join(re.sub(r"<[^>]*>|&", " ", text).split())
            for fact in [
                "Event: Yes",
                f"No. Observations: {release.nobs}",
                f"Noise SD (sigma): {release.sigma.min():.4g} to {release.sigma['age']:.4g}",
                "Epsilon: 20",
                "Delta: 1e-06",
                "Accountant: tight",
                "Confounders: gender",
                "Covariance Type: sandwich",
                f"Signal strength: {fit.signal_strength:.1f}",
                f"age {fit.params['age']:.4f} {fit.bse['age']:.4f}",
                "does not identify their coefficients",
                "seeded",
            ]:
                assert fact in words
    close(fit.summary2().tables[1], fit.summary_frame())


def test_small_coefficients_keep_their_digits(release):
    fit = mg.logit("hypertension ~ I(age * 1e6)", release).fit()
    assert f"{fit.params.iloc[1]:.3g}" in fit.summary().as_text()


def test_summary_col_sets_fits_side_by_side(release):
    fits = [
        mg.logit(f"hypertension ~ {right}", release).fit()
        for right in ("age | gender", "age + bmi")
    ]
    table = summary_col(fits, stars=True, info_dict={"N": lambda fit: str(fit.nobs)}).tables[0]
    assert list(table.loc["age"]) == [f"{fit.params['age']:.4f}***" for fit in fits]
    assert list(table.loc["N"]) == [str(release.nobs)] * 2


@pytest.fixture(params=["fit", "summary2", "mnlogit", "compare", "plan"])
def marked_up(request):
    table = mg.simulate.table("mixture", 2000, seed=1)
    table = table[["y", "x1"]].assign(**{"=f": np.resize(MARKUP, 2000), "<i>z": table["x2"]})
    options = {"bounds": {"x1": (-5, 5), "<i>z": (-5, 5)}, "levels": {"=f": ["base", *MARKUP]}}
    table.loc[::5, "=f"] = "base"
    release, formula = mg.mask(table, epsilon=100, seed=1, **options), "y ~ x1 + `=f` | `<i>z`"
    return {
        "fit": lambda: mg.logit(formula, release).fit().summary(),
        "summary2": lambda: mg.logit(formula, release).fit().summary2(),
        "mnlogit": lambda: mg.mnlogit("`=f` ~ x1 | `<i>z`", release).fit().summary(),
        "compare": lambda: mg.compare(formula, table, release).summary(),
        "plan": lambda: mg.plan(table, formula, epsilon=1, **options).summary(),
    }[request.param]()


def test_names_and_levels_stay_text(marked_up):
    html = marked_up.as_html()
    latex = marked_up.as_latex()
    text = marked_up.as_text()
    assert "&lt;script&gt;" in html
    assert not re.search("<script|<i>", html)
    assert r"\textbackslash{}input\{x\} 50\% \$a\_b\$ \& \#" in latex
    assert r"\input" not in latex
    assert r"line\nbreak\x1b" in text
    if hasattr(marked_up, "as_csv"):
        cells = [
            cell.strip() for row in csv.reader(io.StringIO(marked_up.as_csv())) for cell in row
        ]
        assert not [cell for cell in cells if cell.startswith("=")]


def test_a_level_is_not_read_as_mathematics_in_a_plot():
    table = mg.simulate.table("mixture", 500, seed=1)[["y"]].assign(
        f=np.resize(["#", r"$\broken$"], 500)
    )
    figure = mg.logit("y ~ f", table, sigma=0).fit().plot()
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_yticklabels()[1].get_text() == r"F: \$\broken\$"
