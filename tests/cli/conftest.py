import shutil
import warnings

import pytest

import maskedglm as mg
from maskedglm.cli import main
from tests.support import BOUNDS, LEVELS


@pytest.fixture(scope="session")
def gaussian():
    with warnings.catch_warnings(action="ignore"):
        return mg.mask(
            mg.datasets.nhanes(),
            bounds=BOUNDS,
            levels=LEVELS,
            epsilon=5,
            mechanism="gaussian",
            seed=1,
        )


@pytest.fixture(scope="session")
def files(gaussian, tmp_path_factory):
    """
    raw.csv and its matrix release.csv, as the `raw` and `release` fixtures; and survey.csv with its
    sums.json.
    """
    folder = tmp_path_factory.mktemp("files")
    survey = mg.datasets.nhanes()
    survey.to_csv(folder / "survey.csv", index=False)
    survey.dropna().to_csv(folder / "raw.csv", index=False)
    gaussian.save(folder / "sums.json")
    with warnings.catch_warnings(action="ignore"):
        mg.mask(survey.dropna(), bounds=BOUNDS, levels=LEVELS, epsilon=20, seed=1).save(
            folder / "release.csv"
        )
    return folder


@pytest.fixture
def run(files, tmp_path, monkeypatch, capsys):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def command(*arguments, fails=False):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        output = capsys.readouterr()
        assert bool(status) == fails, output.err
        return output

    return command
