"""
How 311f8a9/ was made: run in that folder, with commit 311f8a9 installed. It is never rewritten.
"""

import json
import math
import warnings
from pathlib import Path

import numpy as np

import maskedglm as mg

warnings.simplefilter("ignore")
raw = mg.datasets.nhanes().drop(columns="race")
raw["weight"] = np.select([raw.bmi < 25, raw.bmi < 30], ["normal", "over"], "obese")
Path("codebook.csv").write_text(
    "name,label,unit,type,bounds,levels\n"
    "hypertension,High blood pressure,,factor,,No; Yes\n"
    "age,Age,years,number,18 to 80,\n"
    "gender,Gender,,factor,,Female; Male\n"
    "bmi,Body mass index,kg/m²,number,14 to 70,\n"
    "weight,Weight class,,factor,,normal; over; obese\n"
    "age:gender,,,term,,\n",
    encoding="utf-8",
)
mg.publish(raw, "codebook.csv", "published", epsilon=3, ledger="ledger.json", budget=10)
release = mg.read_release("published/release.json")
sites = [
    mg.mask(site, codebook="codebook.csv", epsilon=4, mechanism="gaussian")
    for site in (raw.iloc[:3000], raw.iloc[3000:])
]
mg.pool(sites).save("pooled.json")
mg.mask(raw, codebook="codebook.csv", epsilon=math.inf, mechanism="gaussian").save("exact.json")
mg.mask(raw, codebook="codebook.csv", epsilon=200, seed=1).save("matrix.json")

fits = {
    "logit": mg.logit("hypertension ~ age * gender + bmi", release).fit(),
    "logit_cls": mg.logit("hypertension ~ age | gender", release).fit("cls"),
    "mnlogit": mg.mnlogit("weight ~ age + gender", release, base="over").fit(),
    "ols": mg.ols("bmi ~ age + gender", release).fit(),
    "poisson": mg.glm("hypertension ~ age + gender", release, family="poisson").fit(),
    "gamma": mg.glm("bmi ~ age + gender", release, family="gamma", link="log").fit(),
    "pooled": mg.logit("hypertension ~ age + weight", "pooled.json").fit(),
    "exact": mg.logit("hypertension ~ age + I(age > 60)", "exact.json").fit(),
    "matrix_cls": mg.logit("hypertension ~ age + gender", "matrix.json").fit(),
    "matrix_maxent": mg.logit("hypertension ~ age + gender", "matrix.json").fit("maxent"),
    "matrix_ols": mg.ols("bmi ~ age + gender", "matrix.json").fit(),
}
answers = {}
for name, fit in fits.items():
    fit.save(f"{name}.pickle")
    predicts = "Intercept" in fit.model.exog_names
    answers[name] = {
        "names": fit.model.exog_names,
        "table": fit.summary_frame().to_numpy().tolist(),
        "cov": fit.cov_params().to_numpy().tolist(),
        "predicted": np.asarray(fit.predict(raw.head(3))).tolist() if predicts else None,
        "kinds": [caution.kind for caution in fit.cautions],
        **{
            key: getattr(fit, key)
            for key in ("method", "cov_type", "nobs", "classes", "signal_strength", "cautions")
        },
    }
for name in ("published/release.json", "pooled.json"):
    answers[name] = {"means": mg.read_release(name).describe().table["mean"].tolist()}
Path("answers.json").write_text(json.dumps(answers))
