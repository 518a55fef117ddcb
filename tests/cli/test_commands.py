import contextlib
import io
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import maskedglm as mg
from maskedglm.cli.parser import build_parser
from maskedglm.fitting.fit import METHODS
from maskedglm.mechanisms.matrix.accountants import ACCOUNTANTS
from maskedglm.mechanisms.registry import MECHANISMS
from maskedglm.models.catalogue import MODELS
from maskedglm.models.generalised import FAMILIES
from tests.cli.support import table_of
from tests.support import BLACK, BOUNDS, close, same_release

FORMULA = "hypertension ~ age + race | gender"
MASK = ["mask", "raw.csv", "-o", "out.csv", "--bounds", "age=18:80,bmi=15:60"]


def test_mask_writes_the_release_that_python_makes_and_tells_the_custodian(run, raw):
    options = [
        "--levels",
        "gender=Male,Female",
        "--terms",
        "age:gender",
        "--terms",
        "maximum(age, 50)",
    ]
    output = run(
        *MASK,
        *options,
        "--bounds",
        "maximum(age, 50)=50:80",
        "--epsilon",
        2,
        "--delta",
        1e-5,
        "--seed",
        3,
    )
    declared = {
        "levels": {"gender": ["Male", "Female"]},
        "terms": ["age:gender", "maximum(age, 50)"],
    }
    expected = mg.mask(
        raw,
        bounds={**BOUNDS, "maximum(age, 50)": (50, 80)},
        epsilon=2,
        delta=1e-5,
        seed=3,
        **declared,
    )
    same_release(mg.read_release("out.csv"), expected)
    assert "out.csv.manifest.json" in output.out
    assert "warning: Clipped" in output.err
    assert "read from the data" in output.err


@pytest.mark.parametrize(
    ("model", "formula", "flags", "options"),
    [
        ("logit", FORMULA, [], {}),
        ("logit", FORMULA, ["--method", "maxent"], {"method": "maxent"}),
        ("logit", FORMULA, ["--cov-type", "moments"], {"cov_type": "moments"}),
        ("mnlogit", "race ~ age", [], {}),
        ("ols", "bmi ~ age", [], {}),
    ],
)
def test_fit_gives_pythons_numbers_in_every_format(run, release, model, formula, flags, options):
    fit = getattr(mg, model)(formula, release).fit(**options)
    command = ["fit", formula, "release.csv", "--model", model, *flags, "--format"]
    for style in ("text", "latex", "html"):
        assert run(*command, style).out == getattr(fit.summary(), f"as_{style}")() + "\n"
    close(table_of(run(*command, "csv")).iloc[:, -6:], fit.summary_frame())
    content = json.loads(run(*command, "json").out)
    close(pd.DataFrame(content["coefficients"]).iloc[:, -6:], fit.summary_frame())
    assert (content["epsilon"], content["nobs"]) == (20, release.nobs)


def test_fit_reads_a_table_masked_elsewhere(run):
    masked = mg.simulate.release("mixture", 500, 0.3, 0.1, seed=1)
    masked.data.to_excel("masked.xlsx", index=False)
    flags = [
        "--sigma",
        "y=0.1,x1=0.3",
        "--interval",
        "robust",
        "--event",
        0,
        "--format",
        "csv",
        "--plot",
        "fit.png",
    ]
    table = table_of(run("fit", "y ~ x1", "masked.xlsx", *flags))
    close(
        table[["lower", "upper"]],
        mg.logit("y ~ x1", masked, event=0).fit().conf_int(method="robust"),
    )
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_unbounded_intervals_are_strict_json(run):
    mg.simulate.release("mixture", 500, 5, 5, seed=1).save("weak.json")
    output = run("fit", "y ~ x1", "weak.json", "--interval", "robust", "--format", "json")
    assert json.loads(output.out, parse_constant=pytest.fail)["coefficients"][-1]["upper"] == "inf"
    assert "warning: Weak signal" in output.err


def test_describe_compare_and_plan(run, raw, release):
    assert run("describe", "release.csv").out == f"{release.describe()}\n"
    close(
        table_of(run("describe", "release.csv", "--format", "csv")).iloc[:, 1:],
        release.describe().table,
    )
    assert (
        json.loads(run("describe", "release.csv", "--format", "json").out)["accountant"] == "tight"
    )
    compared = table_of(
        run(
            "compare", FORMULA, "raw.csv", "release.csv", "--format", "csv", "--plot", "compare.svg"
        )
    )
    close(compared.iloc[:, 1:], mg.compare(FORMULA, raw, release).table, 1e-7)
    flags = [
        "--bounds",
        "age=18:80",
        "--nobs",
        "1e4,1e5",
        "--epsilon",
        "1",
        "--power",
        0.9,
        "--plot",
        "plan.pdf",
    ]
    content = json.loads(
        run("plan", "hypertension ~ age", "raw.csv", *flags, "--format", "json").out
    )
    plan = mg.plan(raw, "hypertension ~ age", bounds=BOUNDS, nobs=[1e4, 1e5], epsilon=1, power=0.9)
    close([row["std_error"] for row in content["table"]], plan.table["std_error"])
    assert content["required_nobs"][0]["nobs"] == plan.solve_nobs("age", 1, 0.9)


def test_names_stay_text_in_csv_output(run):
    mg.mask(mg.simulate.table("mixture", 500, seed=1).rename(columns={"x1": "=cmd"}), sigma=0).save(
        "odd.parquet"
    )
    assert table_of(run("describe", "odd.parquet", "--format", "csv"))["column"][1] == "'=cmd"


def test_the_demo_runs_from_a_codebook_to_both_fits_and_leaves_nothing(run, tmp_path):
    before = set(tmp_path.iterdir())
    output = run("demo")
    assert output.out.count(BLACK) == 2
    for phrase in (
        "$ maskedglm publish",
        "Characteristics of the participants",
        "maxent",
        "(corrected least squares) assumes",
    ):
        assert phrase in output.out
    # The noise is not seeded, so once in a long while a fit doubts a rare level.
    assert not [line for line in output.err.splitlines() if "noise" not in line]
    assert (set(Path.cwd().iterdir()), Path.cwd()) == (before, tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mask", "raw.csv", "-o", "out.csv", "--epsilon", 1], "--bounds age=LOW:HIGH"),
        ([*MASK], "--epsilon --sigma is required"),
        ([*MASK, "--epsilon", "one"], "not a number"),
        ([*MASK, "--epsilon", 1, "--bounds", "age"], "NAME=LOW:HIGH"),
        ([*MASK, "--epsilon", 1, "-o", "raw.csv"], "is the raw data"),
        (["fit", FORMULA, "absent.csv"], "does not exist"),
        (["fit", FORMULA, "raw.csv"], "no manifest"),
        (["fit", FORMULA, "raw.csv", "--sigma", 1], "unmasked"),
        (["fit", "hypertension ~ agee", "release.csv"], "Did you mean 'age'"),
        (["fit", FORMULA, "release.csv", "--base", "No"], "does not apply"),
        (["fit", FORMULA, "release.csv", "--plot", "fit.doc"], ".png"),
        ([], "required"),
    ],
)
def test_an_error_is_one_line_on_stderr(run, tmp_path, arguments, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    output = run(*arguments, fails=True)
    assert not output.out
    (line,) = output.err.splitlines()
    assert line.startswith("maskedglm: error: ")
    assert message in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_help_imports_nothing_numerical():
    arguments = [sys.executable, "-X", "importtime", "-m", "maskedglm", "fit", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "--method" in done.stdout
    assert "numpy" not in done.stderr


def test_every_command_has_an_example_that_parses_and_a_place_in_the_manual(run):
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text()
    commands = re.findall(r"^    ([\w-]+)", run("--help").out, re.MULTILINE)
    assert {"mask", "fit", "table-one"} < set(commands)
    for command in commands:
        examples = (
            run(command, "--help").out.partition("example:\n")[2].replace("\\\n", "").splitlines()
        )
        assert {build_parser().parse_args(shlex.split(line)[1:]).command for line in examples} == {
            command
        }
        assert f"`{command}" in manual


def test_help_names_all_that_the_library_offers(run):
    for command, names in [
        ("fit", [*METHODS, *FAMILIES, *MODELS]),
        ("mask", [*MECHANISMS, *ACCOUNTANTS]),
    ]:
        assert set(names) <= set(re.findall(r"\w+", run(command, "--help").out))


def test_a_fault_of_ours_is_one_line_too(run, monkeypatch):
    monkeypatch.setattr(mg, "read_release", lambda path: 1 / 0)
    (line,) = run("describe", "release.csv", fails=True).err.splitlines()
    assert line.startswith("maskedglm: internal error: ZeroDivisionError")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(tmp_path):
    import termios

    mg.simulate.table("mixture", 800_000, seed=1).to_parquet(tmp_path / "raw.parquet")
    command = [
        sys.executable,
        "-m",
        "maskedglm",
        "mask",
        "raw.parquet",
        "-o",
        "out.csv",
        "--sigma",
        "1",
    ]
    reader, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError), os.fdopen(reader, "rb", buffering=0) as screen:
        while part := screen.read(4096):
            shown += part
    assert b"Writing out.csv" in shown
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stderr == b""


def test_real_data_from_one_process_to_another(shared, tmp_path):
    def shell(*arguments):
        command = [sys.executable, "-m", "maskedglm", *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout

    options = [
        "--columns",
        "hypertension,age,race,gender",
        "--bounds",
        "age=18:80",
        "--epsilon",
        1,
        "--seed",
        1,
    ]
    shell("mask", shared / "nhanes_1999_2020.csv.gz", "-o", "release.csv", *options)
    fit = pd.read_csv(
        io.StringIO(shell("fit", FORMULA, "release.csv", "--format", "csv")), index_col="term"
    )
    assert fit["estimate"]["age"] == pytest.approx(0.092, abs=0.008)
    assert fit["estimate"][BLACK] == pytest.approx(0.87, abs=0.3)
