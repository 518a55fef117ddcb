"""Answer the R package's requests."""

import warnings
from collections.abc import Callable
from typing import Any

import maskedglm as mg
from maskedglm.errors import MaskedGLMError
from maskedglm.r import (
    conversion,
    custodian_requests,
    estimate_requests,
    fit_requests,
    paper_requests,
    wire,
)
from maskedglm.r.r_spelling import for_r
from maskedglm.r.wire import Packet

# The R package sends its own, and the two must be equal.
PROTOCOL = 4
_WARNING_CLASSES: dict[type, str] = {
    mg.PrivacyWarning: "maskedglm_privacy_warning",
    mg.WeakSignalWarning: "maskedglm_weak_signal_warning",
    mg.AssumptionWarning: "maskedglm_assumption_warning",
    mg.DataWarning: "maskedglm_data_warning",
    mg.IntegrationWarning: "maskedglm_integration_warning",
}
# R asks for each by its name.
_HANDLERS: dict[str, Callable[[Packet], Any]] = {
    handler.__name__: handler
    for handler in (
        conversion.column_names,
        conversion.read_release,
        conversion.write_release,
        conversion.sample_rows,
        conversion.pool,
        custodian_requests.mask,
        custodian_requests.read_codebook,
        custodian_requests.draft_codebook,
        custodian_requests.publish,
        custodian_requests.read_ledger,
        custodian_requests.compare,
        custodian_requests.plan,
        custodian_requests.codebook_for,
        fit_requests.fit,
        estimate_requests.intervals,
        estimate_requests.predict,
        estimate_requests.design_matrix,
        estimate_requests.variable_columns,
        estimate_requests.statistic,
        estimate_requests.ratios,
        estimate_requests.thresholds,
        estimate_requests.adjusted,
        estimate_requests.margins,
        estimate_requests.risks,
        estimate_requests.pairs,
        estimate_requests.fit_statistics,
        estimate_requests.nested,
        estimate_requests.stand_in,
        paper_requests.table_one,
        paper_requests.model_table,
        paper_requests.by_subgroup,
        paper_requests.survival_curve,
        paper_requests.of_curves,
        paper_requests.captions,
        paper_requests.methods_text,
        paper_requests.render,
        paper_requests.forest,
        paper_requests.curve,
    )
}


def _handle(request: Packet) -> Any:
    if request["protocol"] != PROTOCOL:
        raise MaskedGLMError(
            "The R and Python sides of maskedglm differ in version. Install the R package and run "
            "install_maskedglm() again, from the same copy of maskedglm."
        )
    return _HANDLERS[request["operation"]](request)


def answer(message: Any) -> bytearray:
    """Answer one request. Errors and warnings travel in the reply, so R never sees a traceback."""
    reply: Packet = {"value": None, "error": None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            reply["value"] = _handle(wire.decode(message))
        except (MaskedGLMError, OSError) as error:
            reply["error"] = {"message": for_r(error), "class": []}
        except Exception as error:
            text = f"{type(error).__name__}: {error}"
            reply["error"] = {"message": text, "class": "maskedglm_internal_error"}
    reply["warnings"] = [
        {"message": for_r(warning.message), "class": _WARNING_CLASSES.get(warning.category, [])}
        for warning in caught
    ]
    return wire.encode(reply)
