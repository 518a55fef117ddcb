"""A fit's state in R: the saved-fit record, without rows, and with each field as JSON text."""

import json
from typing import Any

import numpy as np

from maskedglm.fitting.records import FORMAT, old_cautions, record_of
from maskedglm.models.restoring import restore_fit
from maskedglm.models.results import Results
from maskedglm.r.wire import Packet

# A fit keeps its law, which is slow to make and large, so only the latest few are kept.
_KEPT = 6
_recent: dict[str, Results] = {}


def _remember(state: Packet, results: Results) -> Results:
    key = repr(state)
    _recent.pop(key, None)
    _recent[key] = results
    if len(_recent) > _KEPT:
        del _recent[next(iter(_recent))]
    return results


def state_of(results: Results) -> Packet:
    results = _without_rows(results)
    state = {field: json.dumps(value) for field, value in record_of(results._fit).items()}
    _remember(state, results)
    return state


def _without_rows(results: Results) -> Results:
    twin = type(results)(results._fit)
    twin.remove_data()
    return twin


def restore(state: Packet) -> Results:
    known = _recent.get(repr(state := _plain(state)))
    if known is not None:
        return _remember(state, known)
    is_record = "format" in state
    record = (
        {field: json.loads(text) for field, text in state.items()}
        if is_record
        else _record_of_old(state)
    )
    return _remember(state, restore_fit(record))


def _plain(state: Packet) -> Packet:
    return {
        field: value.tolist() if isinstance(value, np.ndarray) else value
        for field, value in state.items()
    }


def _record_of_old(state: Packet) -> dict[str, Any]:
    """Version 0.1 of the R package had a state of its own, for matrix releases."""
    positions = np.atleast_1d(state["positions"]).astype(int).tolist()
    size = np.size(state["params"])
    cautions = old_cautions(np.atleast_1d(state["cautions"]).tolist(), state["signal_strength"])
    return {
        "format": FORMAT,
        "format_version": 1,
        "release": state["manifest"],
        "rows": None,
        "model": {"binomial": "logit", "multinomial": "mnlogit", "gaussian": "ols"}[
            state["family"]
        ],
        "choices": {},
        "nobs": json.loads(state["manifest"])["nobs"],
        "params": np.reshape(state["params"], (-1, len(positions))),
        "cov": np.reshape(state["cov"], (size, size)),
        "integration_error": None,
        "positions": positions,
        "cautions": [(str(caution), caution.kind) for caution in cautions],
        **{
            field: state[field]
            for field in ("formula", "classes", "method", "cov_type", "signal_strength")
        },
    }
