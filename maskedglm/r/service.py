"""Answer the R package's requests."""

import warnings
from collections.abc import Callable
from typing import Any

import maskedglm as mg
from maskedglm.errors import MaskedGLMError
from maskedglm.r import custodian, estimates, fits, frames, paper, releases, stand_in, studies, wire
from maskedglm.r.wire import Packet
from maskedglm.r.wording import keeping_names, r_note, r_wording

# The R package sends its own, and the two must be equal.
PROTOCOL = 2
_WARNING_CLASSES: dict[type, str] = {
    mg.PrivacyWarning: "maskedglm_privacy_warning",
    mg.WeakSignalWarning: "maskedglm_weak_signal_warning",
    mg.AssumptionWarning: "maskedglm_assumption_warning",
    mg.DataWarning: "maskedglm_data_warning",
    mg.IntegrationWarning: "maskedglm_integration_warning",
}
_HANDLERS: dict[str, Callable[[Packet], Any]] = {
    "names": frames.names,
    "mask": custodian.mask,
    "read_codebook": custodian.read_codebook,
    "draft_codebook": custodian.draft_codebook,
    "publish": custodian.publish,
    "read_ledger": custodian.read_ledger,
    "read": releases.read,
    "write": releases.write,
    "pool": releases.pool,
    "fit": fits.fit,
    "intervals": estimates.intervals,
    "predict": estimates.predict,
    "design_matrix": estimates.design_matrix,
    "variable_columns": estimates.variable_columns,
    "statistic": estimates.statistic,
    "ratios": estimates.ratios,
    "margins": estimates.margins,
    "risks": estimates.risks,
    "pairs": estimates.pairs,
    "fit_statistics": estimates.fit_statistics,
    "nested": estimates.nested,
    "stand_in": stand_in.stand_in,
    "table_one": paper.table_one,
    "model_table": paper.model_table,
    "methods_text": paper.methods_text,
    "render": paper.render,
    "forest": paper.forest,
    "curve": paper.curve,
    "compare": studies.compare,
    "plan": studies.plan,
}


def answer(message: Any) -> bytearray:
    """
    Answer one request. Errors and warnings travel in the reply, so that R never sees a traceback.
    """
    reply: Packet = {"value": None, "error": None}
    request = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            request = wire.decode(message)
            if request["protocol"] != PROTOCOL:
                raise MaskedGLMError(
                    "The R and Python sides of maskedglm differ in version. Install the R package "
                    "and run install_maskedglm() again, from the same copy of maskedglm."
                )
            with keeping_names(request):
                reply["value"] = _HANDLERS[request["operation"]](request)
        except (MaskedGLMError, OSError) as error:
            with keeping_names(request):
                reply["error"] = {"message": r_wording(str(error)), "class": []}
        except Exception as error:
            reply["error"] = {
                "message": f"{type(error).__name__}: {error}",
                "class": "maskedglm_internal_error",
            }
    # The names in a file first appear in the release that is made of it.
    made = reply["value"] if isinstance(reply["value"], dict) else {}
    with keeping_names(request, {"manifest": made.get("manifest")}, made.get("release")):
        reply["warnings"] = [
            {
                "message": r_note(str(warning.message)),
                "class": _WARNING_CLASSES.get(warning.category, []),
            }
            for warning in caught
        ]
    return wire.encode(reply)
