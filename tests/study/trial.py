"""A simulated trial with a time, a grade, a cost and survey weights."""

import numpy as np
import pandas as pd

TRIAL = {
    "columns": ["age", "sex", "drug", "months", "death", "grade", "cost"],
    "bounds": {
        "age": (30, 90),
        "months": (0, 36),
        "cost": (0, 50_000),
        "entry": (0, 100),
        "weight": (0, 4),
    },
    "levels": {"sex": ["f", "m"], "grade": ["low", "mid", "high"]},
}
SAMPLING = {"subgroups": ["sex"], "where": "entry >= 20", "weights": "weight", "design_effect": 1.5}


def trial(nobs, seed=0):
    generator = np.random.default_rng(seed)
    age, drug = generator.uniform(30, 90, nobs), generator.integers(2, size=nobs)
    weight, entry = generator.geometric(0.45, nobs), generator.uniform(0, 100, nobs)
    # The drug works only in heavily weighted people, so that weights and the cap matter.
    risk = 0.03 * (age - 60) - 0.8 * drug * (weight > 2) + 1.0 * (entry < 20)
    time = np.ceil(generator.exponential(40 * np.exp(-risk)))
    grade = np.digitize(risk + generator.logistic(size=nobs), [-0.7, 0.7])
    return pd.DataFrame(
        {
            "age": np.where(generator.random(nobs) < 0.1, np.nan, age),
            "sex": generator.choice(["f", "m"], nobs),
            "drug": drug,
            "months": time.clip(0, 36),
            "death": 1 * (time <= 36),
            "grade": pd.Categorical.from_codes(grade, TRIAL["levels"]["grade"]),
            "cost": generator.lognormal(5 + 0.5 * risk, 1).clip(0, 50_000),
            "entry": entry,
            "weight": weight,
        }
    )
