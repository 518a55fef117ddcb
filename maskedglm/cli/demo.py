"""The demo command."""

import tempfile
from argparse import Namespace
from pathlib import Path

import maskedglm as mg


def demo(_: Namespace) -> None:
    columns, formula = ["hypertension", "age", "race", "gender"], "hypertension ~ age + race | gender"
    raw = mg.datasets.nhanes()[columns].dropna()
    print(
        "The holder masks NHANES 2017-2018, a real US health survey. One raw row:\n\n"
        f"{raw.head(1).to_string(index=False)}\n"
    )
    bounds = {"age": mg.datasets.NHANES_BOUNDS["age"]}
    release = mg.mask(raw, bounds=bounds, levels=mg.datasets.NHANES_LEVELS, epsilon=5, seed=1)
    print(f"{release!r}\nOne of its rows, a blend of everyone:\n\n{release.data.iloc[0].round(2).to_string()}\n")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "nhanes.csv")
        release.save(path)
        print(f"The analyst opens the file and fits {formula}:\n\n{mg.logit(formula, path).fit().summary()}\n")
    table = mg.compare(formula, raw, release).table[["raw_mle", "cls", "maxent", "naive_mle"]]
    print(f"Beside ordinary logistic regression on the raw rows, and naively on the masked ones:\n\n{table.round(3)}")
