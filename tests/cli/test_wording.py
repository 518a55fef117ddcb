"""Advice in a shell is in the shell's syntax, and bad input gets one line."""

import re
import shlex
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import maskedglm as mg
from maskedglm.cli.wording import ARGUMENTS, FUNCTIONS, shell_wording

PYTHON = re.compile(
    rf"\b({'|'.join(ARGUMENTS)})=|\b({'|'.join(FUNCTIONS)})\(|\w\(\)|in Python|cov_type|header_row"
)
FIT = "fit 'hypertension ~ age + gender' sums.json"
MASK = "mask raw.csv -o out.json --columns age --bounds age=18:80"
PLAN = "plan 'hypertension ~ age' raw.csv --bounds age=18:80"
RISKS = "risks 'hypertension ~ age + gender' sums.json"


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Use method='maxent'.", "Use --method maxent."),
        (
            "It: mask(..., terms=['a:b', 'log(x, 2)']).",
            "It: maskedglm mask --terms a:b --terms 'log(x, 2)'.",
        ),
        (
            "levels={'a b': ['x, y', 'z'], 'c': [0, 1]}.",
            """--levels 'a b="x, y",z' --levels c=0,1.""",
        ),
        ("with levels={'x': [...]} or --levels, or merge", "with --levels x=A,B,C, or merge"),
        (
            "bounds={'x': (low, high)}, or bounds={'y': (-1, 2.5)}",
            "--bounds x=LOW:HIGH, or --bounds y=-1:2.5",
        ),
        (
            "Fit glm(formula, release, family='poisson'), or use ols().",
            "Fit --family poisson, or use --model ols.",
        ),
        ("Save one, or name it: read_codebook(path, sheet=...).", "Save one."),
        ("Use adjusted_risks(variable).ratios().", "Use maskedglm risks."),
        (
            "Robust intervals, conf_int(method='robust'), hold.",
            "Robust intervals, --interval robust, hold.",
        ),
        (
            "Leave out levels=, or epsilon=1. Leave cov_type out.",
            "Leave out --levels, or --epsilon 1. Leave --cov-type out.",
        ),
        (
            'Name it: --encoding cp1250, or open_table(path, encoding="cp1250").',
            "Name it: --encoding cp1250.",
        ),
    ],
)
def test_advice_is_translated(python, shell):
    assert shell_wording(python) == shell


@pytest.mark.parametrize(
    "text",
    [
        "There is no column 'method=cls'. A person's row is in \"ols()\".",
        "The column C(race, levels=['a', 'b'])[T.epsilon=1] is collinear with bs(age, df=4) and "
        "x[T.mask()].",
        "With epsilon = 1, the mask and the method do not fit (alpha < 1).",
    ],
)
def test_users_own_text_and_plain_words_are_left_alone(text):
    assert shell_wording(text) == text


@given(
    st.lists(
        st.sampled_from([*"'\"()[]{}=,. \\x1", "terms=", "levels=", "mask(", "...", "**"])
    ).map("".join)
)
def test_a_quoted_name_is_never_changed_and_no_text_is_an_error(name):
    shell_wording(name)
    assert (
        shell_wording(f"There is no {name!r}. Use ols().")
        == f"There is no {name!r}. Use --model ols."
    )


def test_what_was_typed_is_repeated_as_it_was(run):
    assert (
        shell_wording("The column cov_type is constant.", ["y ~ cov_type"])
        == "The column cov_type is constant."
    )
    assert (
        "epsilon=1/table_one.json does not exist"
        in run("describe", "epsilon=1/table_one.json", fails=True).err
    )


def test_the_levels_that_a_warning_offers_can_be_pasted(run):
    Path("odd.csv").write_text(
        "my area,flag,sure\n" + '"East, coastal",0,TRUE\nO\'Neil,1,FALSE\n' * 30
    )
    command = ["mask", "odd.csv", "-o", "out.json", "--mechanism", "gaussian", "--epsilon", 1]
    offered = run(*command).err.partition("declare them: ")[2].removesuffix(".\n")
    assert not run(*command, *shlex.split(offered)).err
    assert mg.read_release("out.json").measurement.schema.variables["my area"].levels == (
        "East, coastal",
        "O'Neil",
    )


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("fit 'hypertension ~ age * gender' sums.json", "maskedglm mask --terms age:gender"),
        ("fit 'hypertension ~ log(age)' release.csv", "--terms 'log(age)'"),
        ("fit 'hypertension ~ log(age - 18)' sums.json", "--terms 'log(age - 18)'"),
        ("fit 'hypertension ~ bs(age, df=6)' sums.json", "--terms TERM"),
        ("fit 'hypertension ~ C(age)' release.csv", "--levels age=A,B,C"),
        ("fit 'race ~ age' sums.json", "--model mnlogit"),
        ("fit 'bmi ~ age' sums.json", "--model ols"),
        ("fit 'hypertension ~ age' raw.csv", "--sigma"),
        ("fit 'hypertension ~ age' raw.csv --sigma 1", "maskedglm mask, or give --sigma 0"),
        ("fit 'hypertension ~ age | gender' release.csv --show margins", "--method maxent"),
        (f"{FIT} --method naive_mle", "--method naive_mle needs masked rows"),
        (f"{FIT} --method best", "'maxent'"),
        (f"{FIT} --cov-type moments", "Leave --cov-type out"),
        (f"{FIT} --interval robust", "--method cls"),
        (f"{FIT} --family poisson --show ratios --interval robust", "Robust intervals"),
        (f"{FIT} --family binomial --link probit --show ratios", "maskedglm risks"),
        (f"{FIT} --family tweedie", "no family 'tweedie'"),
        (f"{FIT} --link probit", "needs --family"),
        (f"{FIT} --model ols --family gamma", "--family does not apply"),
        (f"{FIT} --model mnlogit --event Yes", "--event does not apply"),
        (f"{FIT} --event Maybe", "'Maybe'"),
        (f"{FIT} --sigma 1", "Leave --sigma out"),
        (f"{FIT} --sheet One", "--sheet does not apply to a release"),
        (f"{FIT} --missing 9", "--missing does not apply to a release"),
        (f"{FIT} --show tests --plot a.png", "--plot does not apply"),
        (f"{FIT} --show tests --alpha 0.1", "--alpha does not apply"),
        (f"{FIT} --at mean", "--at does not apply"),
        (f"{FIT} --show margins --at all", "--at overall"),
        (f"{FIT} --show pairs --correction none", "no correction"),
        (f"{FIT} --show table --tidy", "--format csv"),
        (f"{FIT} --show table --names A,B", "1 in all"),
        (f"{FIT} --plot absent/a.png", "does not exist"),
        (f"{FIT} --alpha 0", "between 0 and 1"),
        (f"{FIT} --alpha nan", "not a number"),
        ("fit 'hypertension ~ age' 'hypertension ~ bmi' sums.json --show margins", "one formula"),
        ("fit 'hypertension ~ age' sums.json --show pairs", "a factor"),
        ("fit sums.json 'hypertension ~ age'", "does not exist"),
        (f"{RISKS} --by bmi", "no covariate 'bmi'"),
        (f"{RISKS} --by age --at old", "must be numbers"),
        (f"{RISKS} --by age --at 40 --reference 40", "--reference does not apply"),
        (f"{RISKS} --by gender --reference Other", "no reference"),
        ("predict 'hypertension ~ age' sums.json empty.csv", "no rows"),
        ("predict 'hypertension ~ bmi' sums.json empty.csv", "no column 'bmi'"),
        ("table-one sums.json --by agee", "'agee'"),
        ("table-one sums.json --alpha 0.1", "--alpha does not apply"),
        ("table-one sums.json --columns ''", "at least one item"),
        ("describe raw.csv", "no manifest"),
        ("describe empty.json", "empty.json"),
        (f"{MASK} --mechanism gaussian --sigma 1", "belongs to the matrix mechanism"),
        (
            f"{MASK} --mechanism gaussian --epsilon 1 --accountant tight",
            "belongs to the matrix mechanism",
        ),
        (f"{MASK} --mechanism laplace --epsilon 1", "'matrix', 'gaussian'"),
        (f"{MASK} --epsilon inf", "finite"),
        (f"{MASK} --epsilon 1 --terms 'log(age)'", "--bounds 'log(age)=LOW:HIGH'"),
        (f"{MASK} --epsilon 1 --missing agee=9", "Did you mean 'age'"),
        (f"{MASK} --epsilon 1 --missing age=", "at least one item"),
        (f"{MASK} --epsilon 1 --levels gender=1=F,1=M", "two labels"),
        (f"{MASK} --epsilon 1 --header-row 0", "--header-row must"),
        (f"{MASK} --epsilon 1 --sheet One", "does not apply"),
        (f"{MASK} --epsilon 1 --seed -1", "seed"),
        (
            f"{MASK} --epsilon 1 --codebook book.csv",
            "--bounds is only for the terms that --terms adds",
        ),
        ("mask text.csv -o out.json --epsilon 1 --bounds x=0:9", "--missing refused"),
        (f"{PLAN} --mechanism gaussian --accountant tight", "belongs to the matrix mechanism"),
        (f"{PLAN} --nobs 1e400", "finite"),
        (f"{PLAN} --nobs 1e30", "nobs must be"),
        ("compare 'race ~ age' raw.csv sums.json", "more than two levels"),
        ("compare 'bmi ~ age' raw.csv sums.json", "condition"),
        (f"{PLAN} --nobs 100.5", "whole"),
        ("plan 'age ~ gender' raw.csv --bounds age=18:80", "--family gaussian"),
        ("compare 'hypertension ~ age' raw.csv sums.json --engine sas", "no engine"),
    ],
)
def test_a_refusal_is_one_line_in_the_shells_syntax(run, tmp_path, command, advice):
    texts = {"empty.csv": "age,gender\n", "empty.json": "", "text.csv": "x\n1\n2\nrefused\n"}
    for name, text in {**texts, "book.csv": "name,type,bounds\nage,number,18 to 80\n"}.items():
        Path(name).write_text(text)
    before = set(tmp_path.iterdir())
    output = run(*shlex.split(command), fails=True)
    (line,) = output.err.splitlines()
    assert line.startswith("maskedglm: error: ")
    assert advice in line
    assert not PYTHON.search(line)
    assert (output.out, set(tmp_path.iterdir())) == ("", before)


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("fit 'hypertension ~ race' release.csv", "Use --method maxent"),
        ("compare 'hypertension ~ race' raw.csv release.csv", "Use --method maxent"),
        ("mask survey.csv -o out.json --columns hypertension --epsilon 1", "--mechanism gaussian"),
        ("mask raw.csv -o out.json --columns gender --epsilon 1", "--levels gender=Female,Male"),
        ("fit 'hypertension ~ age + I(age**2)' sums.json --show margins", "maskedglm risks"),
    ],
)
def test_warnings_and_notes_are_in_the_shells_syntax(run, command, advice):
    printed = " ".join("".join(run(*shlex.split(command))).split())
    assert advice in printed
    assert not PYTHON.search(printed)
