"""
The privacy statement: one page for a review board, from a release's file and its ledger alone.
"""

import hashlib
import json
import math
from dataclasses import replace

from scipy import special

from maskedglm.custodian.budget import Cost, Privacy, rounded
from maskedglm.custodian.ledger import Ledger, Spend
from maskedglm.custodian.page import bullets, page, paragraph, schema_tables, section, table, text
from maskedglm.custodian.statement_text import (
    ASSUMPTIONS,
    CHOSEN_ONE_BY_ONE,
    DEFINITION,
    LIMITS,
    MECHANISMS,
    REFUSALS,
    Wording,
)
from maskedglm.errors import MaskedGLMError
from maskedglm.escaping import html_text
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.release.files.manifest import from_json
from maskedglm.release.release import RELEASE_FILE


def statement_html(release_file: bytes, ledger: Ledger) -> str:
    """The statement as of that release: later entries in the ledger do not change it."""
    measurement = from_json(release_file, RELEASE_FILE)
    checksum = hashlib.sha256(release_file).hexdigest()
    checksums = [release.sha256 for release in ledger.releases]
    if checksum not in checksums:
        raise MaskedGLMError(
            f"That release is not in the ledger {ledger.path}. Check that both are the right files."
        )
    ledger = replace(ledger, releases=ledger.releases[: checksums.index(checksum) + 1])
    wording, entry = MECHANISMS[measurement.mechanism], ledger.releases[-1]
    definition = DEFINITION.format(replaced=wording.replaced, people=wording.people)
    return page(
        "Privacy statement",
        [
            _summary(measurement, wording, entry),
            *(
                f'<p class="notice">{html_text(caveat)}</p>'
                for caveat in _caveats(measurement.guarantee)
            ),
            section(
                "What is released", paragraph(wording.released), schema_tables(measurement.schema)
            ),
            section(
                "What ε and δ mean",
                paragraph(definition),
                _meaning(entry.cost, wording),
                paragraph(LIMITS),
            ),
            section("What is public", _public(measurement, wording), paragraph(REFUSALS)),
            section("What is assumed", bullets(ASSUMPTIONS)),
            section("The privacy budget", _budget(ledger)),
            section("The mechanism", *map(paragraph, wording.method), bullets(wording.references)),
            section("The file", _file(entry, json.loads(release_file))),
        ],
    )


def _caveats(claim: Guarantee) -> list[str]:
    if claim.accountant != "published":
        return claim.breaches()
    nominal = (
        f"The noise was set by the bound of Nghiem and others, at ε = {claim.epsilon:.4g}, and the "
        "file names that ε. It covers a change smaller than one person's record, so this "
        "statement gives the ε for a whole record."
    )
    return [nominal, *replace(claim, epsilon=claim.tight_epsilon).breaches()]


def _amount(amount: Privacy) -> str:
    return f"ε&nbsp;=&nbsp;{rounded(amount.epsilon)}, δ&nbsp;=&nbsp;{rounded(amount.delta)}"


def _summary(measurement: Measurement, wording: Wording, entry: Spend) -> str:
    count = len(measurement.schema.visible)
    mu = f" (Gaussian differential privacy, μ&nbsp;=&nbsp;{entry.mu:.4g})" if entry.mu else ""
    scope = f", {wording.qualification}" if wording.qualification else ""
    opening = (
        f"This statement describes <code>{RELEASE_FILE}</code>, a summary of a table of personal "
        "data from which analysts can fit statistical models. The file holds no person's record. "
        "Random noise was added to the summary, to limit what anyone can learn from it about one "
        "person."
    )
    rows = [
        [
            "Guarantee",
            f"Differential privacy with {_amount(Privacy(entry.epsilon, entry.delta))}{mu}{scope}",
        ],
        [
            "Contents",
            f"{count:,} variable{'s' * (count > 1)}, over {measurement.nobs:,} {wording.rows}",
        ],
        ["Mechanism", wording.name],
        ["Published", html_text(entry.time[:10])],
    ]
    return paragraph(opening) + table([24, 76], [], rows)


def best_guess(cost: Cost) -> float:
    """How often the best test tells two neighbouring tables apart, when each is equally likely."""
    if cost.mu is not None:
        return float(special.ndtr(cost.mu / 2))
    return float(special.expit(cost.epsilon) + cost.delta * special.expit(-cost.epsilon))


def _meaning(cost: Cost, wording: Wording) -> str:
    complete = " complete" if wording.qualification else ""
    factor = f"e<sup>{rounded(cost.epsilon)}</sup>"
    if cost.epsilon < 20:
        factor = f"{math.ceil(100 * math.exp(cost.epsilon)) / 100:,.2f}"
    odds = f" (1 in {1 / cost.delta:,.0f})" if 1e-13 < cost.delta < 0.1 else ""
    return bullets(
        [
            f"<b>ε (epsilon) is {rounded(cost.epsilon)}.</b> Replacing one person's{complete} "
            f"record by another{complete and ' complete one'} can make any conclusion drawn from "
            f"the file at most {factor} times as likely, apart from δ. A smaller ε is more "
            "private, and 0 would mean that the file tells nothing.",
            f"<b>δ (delta) is {rounded(cost.delta)}{odds}.</b> It is a small probability that is "
            "allowed on top of that limit. It should be far less than one over the number of "
            "people.",
            "<b>In practice.</b> Suppose that someone knows every other record in the table, and "
            f"knows that one person's record is one of two{complete} records, each equally "
            "likely. Without the file, they pick the right one 50% of the time. With it, they "
            f"can be right at most {math.ceil(1000 * best_guess(cost)) / 10:g}% of the time.",
        ]
    )


def _public(measurement: Measurement, wording: Wording) -> str:
    items = [
        f"The number of {wording.rows}, n&nbsp;=&nbsp;{measurement.nobs:,}. {wording.count}",
        "The codebook: the names, labels, units, ranges, levels and missing codes of the "
        "variables, and any terms.",
        "The guarantee, the size of the noise, and this statement.",
    ]
    return paragraph(
        "These are published exactly, and the guarantee does not cover them:"
    ) + bullets(items)


def _cells(entry: Spend) -> list[str]:
    amounts = [rounded(entry.epsilon), rounded(entry.delta), f"{entry.mu:.4g}" if entry.mu else ""]
    return [html_text(entry.time[:10]), text(entry.mechanism), *amounts]


def _budget(ledger: Ledger) -> str:
    count = len(ledger.releases)
    opening = (
        "Each release of the same people's data tells a little more about them, so the custodian "
        f"records each in a ledger, against a budget of {_amount(ledger.budget)}. "
    )
    later = paragraph(f"Later releases may use any budget that is left. {CHOSEN_ONE_BY_ONE}")
    if weakness := Guarantee(*ledger.budget).weakness():
        later += (
            '<p class="notice">That budget is too large to protect anyone. '
            f"{html_text(weakness)}</p>"
        )
    if count == 1:
        return paragraph(f"{opening}This is the first release in that ledger.") + later
    rows = [
        [f"{number}{' (this one)' * (number == count)}", *_cells(entry)]
        for number, entry in enumerate(ledger.releases, 1)
    ]
    total = (
        f"This is release {count} in that ledger. <b>Together, the {count} releases give "
        f"{_amount(ledger.spent)}</b>, which is the guarantee against someone who has them all, if "
        "all were planned before any was seen. "
    )
    for name in dict.fromkeys(entry.mechanism for entry in ledger.releases):
        if qualification := MECHANISMS[name].qualification:
            total += f"A {name} release is among them, so that guarantee is only {qualification}. "
    total += (
        "Gaussian releases combine as the square root of the sum of their μ², and others by "
        "adding their ε and δ."
    )
    listed = table([22, 20, 19, 13, 13, 13], ["Release", "Date", "Mechanism", *"εδμ"], rows)
    return paragraph(opening + total) + listed + later


def _file(entry: Spend, content: dict[str, object]) -> str:
    rows = [
        ["Name", f"<code>{RELEASE_FILE}</code>"],
        ["SHA-256", f"<code>{html_text(entry.sha256)}</code>"],
        [
            "Written by",
            f"{text(content['written_by'])}, in release format {text(content['format_version'])}",
        ],
    ]
    check = (
        "This statement is true only of a file with that checksum. To check a copy, run "
        f"<code>shasum -a 256 {RELEASE_FILE}</code> or, on Windows, <code>certutil -hashfile "
        f"{RELEASE_FILE} SHA256</code>."
    )
    return table([18, 82], [], rows) + paragraph(check)
