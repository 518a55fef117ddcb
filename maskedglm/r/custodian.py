"""The custodian's side: masking, codebooks, publishing and the ledger."""

from typing import Any

import pandas as pd

import maskedglm as mg
from maskedglm.r.formulas import declarations, listed
from maskedglm.r.frames import table_from_r
from maskedglm.r.releases import release_for_r
from maskedglm.r.wire import Packet
from maskedglm.r.wording import r_wording


def codebook_from_r(source: Any) -> Any:
    """A path, or columns of text."""
    return pd.DataFrame(source) if isinstance(source, dict) else source


def mask(request: Packet) -> Packet:
    options = {**request["options"], "codebook": codebook_from_r(request["codebook"])}
    options["seed"], *_ = listed(options["seed"]) or [None]
    return release_for_r(
        mg.mask(table_from_r(request["data"]), **declarations(request["declared"]), **options)
    )


def _codebook_for_r(codebook: Any) -> Packet:
    needed = [entry.name for entry in codebook.used if not entry.is_term]
    return {
        "table": codebook.to_frame(),
        "needed": needed,
        "ids": [e.name for e in codebook.entries if e.type == "id"],
    }


def read_codebook(request: Packet) -> Packet:
    codebook = mg.read_codebook(codebook_from_r(request["source"]), **request["options"] or {})
    if request["path"]:
        codebook.save(request["path"])
    return _codebook_for_r(codebook)


def draft_codebook(request: Packet) -> Packet:
    draft = mg.draft_codebook(
        table_from_r(request["data"]), request["path"], bounds=request["bounds"]
    )
    return _codebook_for_r(draft)


def _ledger_for_r(ledger: Any) -> Packet:
    amounts = {name: getattr(ledger, name)._asdict() for name in ("budget", "spent", "left")}
    return {**amounts, "releases": ledger.to_frame(), "text": r_wording(repr(ledger))}


def publish(request: Packet) -> Packet:
    options, codebook = request["options"], codebook_from_r(request["codebook"])
    budget = listed(options["budget"])
    options["budget"] = tuple(budget) if len(budget) > 1 else options["budget"]
    done = mg.publish(table_from_r(request["data"]), codebook, request["folder"], **options)
    return {
        "folder": str(done.folder),
        "release": done.release and release_for_r(done.release),
        "ledger": _ledger_for_r(done.ledger),
        "text": r_wording(repr(done)),
    }


def read_ledger(request: Packet) -> Packet:
    return _ledger_for_r(mg.read_ledger(request["path"]))
