"""
fit's views, several models, risks and predict give Python's numbers, with their cautions, in every
format.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import maskedglm as mg
from maskedglm.cli.parser import VIEWS
from tests.cli.support import record_of, table_of
from tests.models.test_own_model import geometric  # noqa: F401
from tests.support import close

FORMULA = "hypertension ~ age + gender"
# The views that every model of one outcome has, with the flags that each needs.
COMMON_VIEWS = [
    [view, *["--by", "gender"] * ("by" in VIEWS[view])]
    for view in VIEWS
    if view not in ("thresholds", "rates", "survival", "shares", "subgroups")
]


@pytest.fixture
def fit(gaussian):
    return mg.logit(FORMULA, gaussian).fit()


def shown(run, view, *flags, formula=FORMULA):
    return table_of(run("fit", formula, "sums.json", "--show", view, *flags, "--format", "csv"))


def test_each_release_has_its_own_default_method(run):
    records = [
        record_of(run("fit", FORMULA, name, "--format", "json"))
        for name in ("sums.json", "release.csv")
    ]
    assert [(r["mechanism"], r["method"]) for r in records] == [
        ("gaussian", "maxent"),
        ("matrix", "cls"),
    ]


def test_a_glm_takes_its_family_link_and_event(run, gaussian):
    probit = mg.glm(FORMULA, gaussian, "binomial", link="probit", event="No").fit()
    found = shown(run, "coefficients", "--family", "binomial", "--link", "probit", "--event", "No")
    close(found.iloc[:, 1:], probit.summary_frame())
    found = shown(run, "ratios", "--family", "poisson", "--alpha", 0.1).set_index("term")
    pd.testing.assert_frame_equal(
        found, mg.glm(FORMULA, gaussian, "poisson").fit().risk_ratios(0.1), check_names=False
    )


def test_the_views_hold_pythons_numbers(run, fit):
    close(shown(run, "ratios").iloc[:, 1:], fit.odds_ratios())
    margins = fit.get_margeff("mean", dummy=True).summary_frame(0.2)
    close(shown(run, "margins", "--at", "mean", "--dummy", "--alpha", 0.2).iloc[:, 1:], margins)
    close(shown(run, "tests").iloc[:, 1:], fit.wald_test_terms().table)
    close(shown(run, "statistics")["estimate"], [fit.auc, fit.prsquared])
    assert shown(run, "methods")["methods"].item() == fit.methods_text()


def test_pairs_follow_alpha_and_the_correction(run, gaussian):
    found = shown(
        run,
        "pairs",
        "--alpha",
        0.2,
        "--correction",
        "bonferroni",
        formula="hypertension ~ race + gender",
    )
    expected = mg.logit("hypertension ~ race + gender", gaussian).fit().summary_frame(0.2)
    races = found[found["term"] == "race"]
    assert (len(races), len(found)) == (15, 16)
    close(races[expected.columns][:5], expected[1:6])
    close(races["pvalue_corrected"], np.minimum(15 * races["pvalue"], 1))


@pytest.mark.parametrize("style", ["text", "csv", "json", "latex", "html"])
def test_cautions_reach_the_user_from_every_command(run, style):
    Path("rows.csv").write_text("age,gender\n40,Male\n")
    formula = "hypertension ~ I(age > 50) + gender"
    commands = [["fit", formula, "sums.json", "--show", *view] for view in COMMON_VIEWS]
    commands += [
        ["risks", formula, "sums.json", "--by", "gender"],
        ["predict", formula, "sums.json", "rows.csv"],
    ]
    for command in [*commands, ["compare", formula, "survey.csv", "sums.json"]]:
        output = run(*command, "--format", style)
        assert output.err.count("is an approximation") == 1, command
        if style == "json":
            assert "approximation" in [caution["kind"] for caution in record_of(output)["cautions"]]
        elif style != "csv":
            assert "is an approximation" in " ".join(output.out.split())
        assert "terms=" not in output.out + output.err


def test_csv_and_json_say_that_a_seeded_release_is_not_private(run):
    assert "not private" in run("fit", FORMULA, "sums.json", "--format", "csv").err
    assert record_of(run("fit", FORMULA, "sums.json", "--format", "json"))["private"] is False


def test_several_formulas_make_one_table_and_one_plot(run, gaussian, fit):
    fits = {"Crude": mg.logit("hypertension ~ gender", gaussian).fit(), "Adjusted": fit}
    command = ["fit", "hypertension ~ gender", FORMULA, "sums.json", "--names", "Crude,Adjusted"]
    for style in ("text", "csv", "latex", "html"):
        assert (
            run(*command, "--format", style).out
            == getattr(mg.model_table(fits), f"as_{style}")() + "\n"
        )
    tidy = table_of(
        run(*command, "--show", "coefficients", "--format", "csv", "--tidy", "--plot", "forest.svg")
    )
    assert tidy.set_index(["model", "term"])["estimate"]["Adjusted", "age"] == pytest.approx(
        fit.params["age"]
    )
    assert ">Adjusted<" in Path("forest.svg").read_text()


def test_risks_with_their_differences_and_ratios(run, fit):
    flags = [
        "--by",
        "age",
        "--at",
        "30,50,70",
        "--reference",
        50,
        "--alpha",
        0.1,
        "--plot",
        "risks.pdf",
    ]
    table = table_of(run("risks", FORMULA, "sums.json", *flags, "--format", "csv")).set_index(
        "measure"
    )
    risks = fit.adjusted_risks("age", [30, 50, 70], 0.1)
    for measure, expected in {
        "risk": risks.table,
        "difference": risks.differences(50),
        "ratio": risks.ratios(50),
    }.items():
        close(table.loc[measure, ["estimate", "std_error", "lower", "upper"]], expected.iloc[:, :4])
    assert table["reference"].dropna().tolist() == [50] * 4
    assert Path("risks.pdf").read_bytes().startswith(b"%PDF")


def test_predictions_keep_each_row_in_its_place(run, fit):
    Path("rows.csv").write_text("id;age;gender\n7;40,5;Male\n8;999;Female\n9;70;Female\n")
    flags = ["--decimal", ",", "--missing", "age=999", "--format", "csv"]
    table = table_of(run("predict", FORMULA, "sums.json", "rows.csv", *flags))
    expected = fit.get_prediction({"age": [40.5, 70], "gender": ["Male", "Female"]}).summary_frame()
    close(table.iloc[[0, 2], -4:], expected)
    assert table["predicted"].isna().tolist() == [False, True, False]
    classes = table_of(
        run("predict", "race ~ age", "sums.json", "rows.csv", "--model", "mnlogit", *flags)
    )
    close(classes.filter(like="race=").sum(axis=1), [1, 0, 1])


@pytest.mark.parametrize(
    ("style", "escaped"), [("html", "&lt;b&gt;"), ("latex", r"\textless{}b"), ("csv", "'=<b>")]
)
def test_users_text_stays_text(run, raw, style, escaped):
    odd = raw.assign(gender=raw["gender"].replace({"Male": "=<b>"}))
    mg.mask(odd, ["hypertension", "gender"], epsilon=5, mechanism="gaussian").save("odd.json")
    odd.head().to_csv("rows.csv", index=False)
    for command, *rest in (["risks", "--by", "gender"], ["predict", "rows.csv"]):
        printed = run(command, "hypertension ~ gender", "odd.json", *rest, "--format", style).out
        assert escaped in printed
        assert style == "csv" or "<b>" not in printed


def test_a_model_from_outside_the_package_has_every_view(run, gaussian, geometric):  # noqa: F811
    expected = geometric.from_formula("bmi ~ age + gender", gaussian).fit()
    model = ["--model", "geometric"]
    found = shown(run, "coefficients", *model, formula="bmi ~ age + gender")
    close(found.iloc[:, 1:], expected.summary_frame())
    command = ["fit", "bmi ~ age + gender", "sums.json", *model]
    for view in COMMON_VIEWS:
        assert run(*command, "--show", *view).out
    assert "ratio of geometric means" in run(*command, "--show", "ratios").out
    assert (
        "--event does not apply to --model geometric" in run(*command, "--event", 1, fails=True).err
    )
