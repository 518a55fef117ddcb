"""This wrote record_2/, once, with version 0.3.0. Those files are never written again."""

import json
from pathlib import Path

import maskedglm as mg

FOLDER = Path(__file__).parent / "record_2"

if __name__ == "__main__":
    release = mg.mask(
        mg.datasets.simulated_follow_up(),
        ["age", "sex", "smoking", "years", "death"],
        bounds={"age": (40, 90), "years": (0, 12)},
        levels={"sex": ["female", "male"], "smoking": ["never", "former", "current"]}
        | {"death": ["no", "yes"]},
        subgroups=["sex"],
        neighbours="add-remove",
        epsilon=3,
        mechanism="gaussian",
        seed=1,
    )
    models = {
        "cox": mg.cox("Surv(years, death) ~ smoking | age", release, subset="sex == 'male'"),
        "rates": mg.glm("death ~ age * sex", release, "poisson", exposure="years"),
        "ordinal": mg.ordinal("smoking ~ cut(age, [65]) + sex", release),
    }
    FOLDER.mkdir()
    answers = {}
    for name, model in models.items():
        fit = model.fit()
        fit.save(FOLDER / f"{name}.fit")
        answers[name] = {"params": fit.params.to_dict(), "bse": fit.bse.to_dict()}
    curves = mg.survival_curve("Surv(years, death) ~ sex", release)
    curves.save(FOLDER / "curves.fit")
    answers["curves"] = curves.at([5, 10])["estimate"].tolist()
    (FOLDER / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")
