import io
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import maskedglm as mg
from maskedglm.reporting.figures import save_figure
from maskedglm.reporting.forest import forest_plot
from tests.support import close, refused

LONG = (
    "Self-reported race and Hispanic origin, as the survey recoded it in 2011, at a cost of $5 to "
    "$6"
)


def assert_nothing_is_clipped(figure):
    figure.draw_without_rendering()
    drawn, page = figure.get_tightbbox(), figure.bbox_inches
    assert (drawn.min >= page.min - 0.01).all() and (drawn.max <= page.max + 0.01).all()
    (axes,) = figure.axes
    assert axes.get_window_extent().width > 2.5 * figure.dpi
    boxes = [label.get_window_extent() for label in axes.get_yticklabels()]
    assert not any(one.overlaps(other) for one, other in pairwise(boxes))


def test_a_forest_plot_has_references_units_and_plain_ticks(noisy):
    fit = mg.glm("hypertension ~ gender + I(age / 10)", noisy, family="poisson").fit()
    (axes,) = fit.plot(0.1, units={"age": "years"}).axes
    assert [t.get_text() for t in axes.get_yticklabels()] == [
        "Gender: Female",
        "Gender: Male",
        "Age (per 10 years)",
    ]
    assert (axes.get_xlabel(), axes.get_xscale()) == ("Risk ratio (90% CI)", "log")
    close(
        [segment[:, 0] for segment in axes.collections[0].get_segments()],
        fit.risk_ratios(0.1).iloc[1:, 1:3],
    )
    assert axes.lines[1].get_xdata().tolist() == [1] and axes.texts[0].get_text() == "Reference"
    close([float(tick.get_text()) for tick in axes.get_xticklabels()], axes.get_xticks())


def test_coefficients_are_on_a_linear_axis_in_the_callers_figure(noisy):
    figure, axes = plt.subplots()
    assert mg.ols("bmi ~ age", noisy).fit().plot(ax=axes) is figure
    assert (axes.get_xlabel(), axes.get_xscale()) == ("Coefficient (95% CI)", "linear")


@pytest.mark.parametrize("reach", [1e-4, 0.3, 1, 2.5, 5, 50, np.inf])
def test_any_range_of_ratios_has_a_few_legible_ticks(reach):
    table = pd.DataFrame({"estimate": 0.0, "lower": -reach, "upper": reach}, ["x"])
    figure = forest_plot({"": table}, "", "95% CI", True)
    figure.draw_without_rendering()
    ticks = figure.axes[0].get_xticklabels()
    assert 2 <= len(ticks) <= 8 and "1" in [tick.get_text() for tick in ticks]
    assert not any(
        one.get_window_extent().overlaps(other.get_window_extent())
        for one, other in pairwise(ticks)
    )


@pytest.mark.parametrize("odds", [True, False])
def test_a_swamped_level_is_clipped_with_arrows(odds):
    ends = {"Age": (0.04, 0.05), "Race: B": (0.2, 0.8), "Race: C": (-30, 40), "Sex: M": (-0.5, 0.1)}
    table = pd.DataFrame(ends, ["lower", "upper"]).T.eval("estimate = (lower + upper) / 2")
    (axes,) = forest_plot({"": table}, "", "95% CI", odds).axes
    low, high = np.log(axes.get_xlim()) if odds else axes.get_xlim()
    assert -3 < low < -0.5 and 0.8 < high < 3
    assert [(line.get_marker(), len(line.get_xdata())) for line in axes.lines[2:4]] == [
        ("<", 1),
        (">", 1),
    ]
    assert "arrows" in axes.get_xlabel()


def test_coefficients_in_other_units_are_not_clipped():
    table = pd.DataFrame(
        {"lower": [0.001, -30], "estimate": [0.002, 5], "upper": [0.003, 40]}, ["Age", "Sex: M"]
    )
    (axes,) = forest_plot({"": table}, "", "95% CI", False).axes
    assert (
        axes.get_xlim()[0] < -30 and axes.get_xlim()[1] > 40 and "arrows" not in axes.get_xlabel()
    )


def test_a_level_that_repeats_its_variable_is_not_said_twice(noisy):
    fit = mg.logit("gender ~ hypertension", noisy).fit()
    figure = fit.plot(labels={"gender": "male", "hypertension": "Yes"})
    assert figure.get_suptitle() == "male, by maxent"
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["Yes: No", "Yes"]


def test_several_models_share_a_plot_if_they_share_a_scale(noisy):
    fits = {"_crude": mg.logit("hypertension ~ gender", noisy).fit()}
    fits["Poisson"] = mg.glm("hypertension ~ gender + age", noisy, family="poisson").fit()
    (axes,) = mg.model_table(fits).plot().axes
    assert [text.get_text() for text in axes.get_legend().texts] == [
        "_crude (odds ratio)",
        "Poisson (risk ratio)",
    ]
    close(axes.lines[2].get_xdata(), np.exp(fits["Poisson"].params[1:]))
    with refused("cannot share an axis"):
        mg.model_table([*fits.values(), mg.ols("bmi ~ age", noisy).fit()]).plot()


def test_a_curve_is_the_adjusted_risk_between_its_values(noisy):
    fit = mg.logit("hypertension ~ age + I(age ** 2) + gender", noisy).fit()
    risks = fit.adjusted_risks("age", [70, 30, 50])
    (axes,) = risks.plot(units={"age": "years"}).axes
    ages, curve = axes.lines[0].get_data()
    assert len(ages) > 20
    close(np.interp([70, 30, 50], ages, curve), risks.table["estimate"])
    band = axes.collections[0].get_paths()[0].vertices
    close(np.sort(band[band[:, 0] == 50, 1]), risks.table.loc[50, ["lower", "upper"]], 1e-6)
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "Age (years)",
        "Adjusted risk of Hypertension (95% CI)",
    )


def test_a_factor_has_points(noisy):
    means = mg.ols("bmi ~ gender + age", noisy).fit().adjusted_risks("gender")
    (axes,) = means.plot().axes
    close(axes.lines[0].get_xdata(), means.table["estimate"])
    assert axes.get_xlabel().startswith("Adjusted mean of Bmi")


def test_long_labels_are_not_clipped(noisy):
    labels = {"race": LONG, "hypertension": LONG.upper(), "age": LONG[5:]}
    fit = mg.logit("hypertension ~ race + age", noisy).fit()
    figures = [
        fit.plot(labels=labels),
        mg.model_table({LONG: fit, "B": fit}, labels=labels).plot(),
        mg.mnlogit("race ~ gender + age", noisy).fit().plot(labels=labels),
        *(fit.adjusted_risks(name).plot(labels=labels) for name in ("race", "age")),
    ]
    for figure in figures:
        assert_nothing_is_clipped(figure)


def test_vector_files_hold_real_text(noisy, tmp_path):
    fit = mg.logit("hypertension ~ gender", noisy).fit()
    fit.plot().savefig(svg := io.StringIO(), format="svg")
    assert ">Gender: Male</text>" in svg.getvalue()
    save_figure(fit.plot(ax=plt.subplots()[1]), tmp_path / "forest.pdf")
    content = (tmp_path / "forest.pdf").read_bytes()
    assert b"/CIDFontType2" in content and b"/Type3" not in content
    with refused("End it in .pdf"):
        save_figure(plt.gcf(), tmp_path / "forest")
