"""Open saved fits."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from statsmodels.iolib.smpickle import load_pickle

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.estimate import Estimate
from maskedglm.expressions.saved import respelled
from maskedglm.models.fit import Fit
from maskedglm.models.generalised import MaskedGLM
from maskedglm.models.linear import MaskedOLS
from maskedglm.models.logistic import MaskedLogit, MaskedMNLogit
from maskedglm.models.records import FORMAT, FORMAT_VERSION, release_of
from maskedglm.models.results import Results

MODELS: dict[str, Any] = {model.key: model for model in (MaskedLogit, MaskedMNLogit, MaskedOLS, MaskedGLM)}


def restore_fit(record: Mapping[str, Any]) -> Results:
    """
    Rebuild a fit from the record that `Results.save` pickles. `load` and `pickle.load` call it.

    Parameters
    ----------
    record : dict

    Returns
    -------
    Results
    """
    if record.get("format") != FORMAT:
        raise MaskedGLMError("This is not the record of a maskedglm fit. Open a saved fit with load().")
    if record["format_version"] > FORMAT_VERSION:
        raise MaskedGLMError(
            f"This fit has format version {record['format_version']}, which is newer than this maskedglm reads "
            f"(version {FORMAT_VERSION}). Upgrade maskedglm."
        )
    model, positions = _model(record), list(record["positions"])
    root = None if record.get("cov_root") is None else np.array(record["cov_root"])
    estimate = Estimate(np.array(record["params"]), np.array(record["cov"]), record["integration_error"], root)
    details = record["method"], record["cov_type"], record["signal_strength"]
    cautions = [Caution(text, kind) for text, kind in record["cautions"]]
    return model.results_class(Fit(model.reporting(positions), estimate, positions, *details, cautions, record["nobs"]))


# Pickles must name it by its public path.
restore_fit.__module__ = "maskedglm"


def _model(record: Mapping[str, Any]) -> Any:
    kind, release, classes = MODELS[record["model"]], release_of(record), record["classes"]
    if record["formula"] is None:
        model = kind.__new__(kind)
        if record["choices"]:
            model._set_family(**record["choices"])
        model._set_up_columns(release, **record["columns"])
        return model
    choice = {"base": classes[0]} if kind is MaskedMNLogit else {"event": classes[1]} if classes else {}
    formula = record["formula"]
    if record["format_version"] < 2:
        formula = respelled(formula, release.measurement.schema.variables)
    return kind.from_formula(formula, release, **choice, **record["choices"])


def load(path: str | os.PathLike[str]) -> Results:
    """
    Open a fit written by `Results.save`, of this version or an earlier one.

    Parameters
    ----------
    path : path
        A pickle, which can run code: open only your own.

    Returns
    -------
    Results
    """
    return load_pickle(path)
