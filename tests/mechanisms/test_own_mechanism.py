"""A mechanism that is defined in one place, outside the package, works everywhere."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import maskedglm as mg
from maskedglm.law.inputs import Axis, Products
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.measurement import Description, Measurement, level_shares
from maskedglm.mechanisms.mechanism import Measured, Mechanism, Reference, Wording, secret_source
from maskedglm.mechanisms.registry import MECHANISMS
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import tally_table
from tests.support import close, refused

FORMULA = "sick ~ smokes + old"
CODEBOOK = pd.DataFrame({"name": ["sick", "smokes", "old"], "type": "binary"})


def define_toy():
    """
    Laplace noise on the counts of pairs of 0/1 variables.

    It inherits from neither of the package's mechanisms, and mixes their traits: its models are
    fitted to a law, but it drops incomplete rows and has no mu.
    """

    @dataclass(frozen=True, eq=False)
    class Pairs(Measurement):
        schema: Schema
        guarantee: Guarantee
        # The sum of z zᵀ, for z = (1, variables). The first entry is n, and has no noise.
        counts: np.ndarray
        noise_sd: float

        mechanism = "laplace"
        format_version = 2
        backend = "law"
        keeps_incomplete_rows = False

        nobs = property(lambda self: round(self.counts[0, 0]))
        sigma = property(lambda self: pd.Series({"counts": self.noise_sd}))

        def facts(self):
            return [("Mechanism", "Laplace toy"), *self.guarantee.facts()]

        def headline(self):
            return f"Toy release: {self.nobs:,} rows."

        def methods_sentences(self):
            yield f"We analysed counts of pairs with Laplace noise. {self.guarantee.sentence()}."

        def describe(self):
            names, means = self.schema.names, self.counts / self.nobs
            mean = means[0, 1:]
            std = np.sqrt(mean * (1 - mean))
            corr = (means[1:, 1:] - np.outer(mean, mean)) / np.outer(std, std)
            table = pd.DataFrame({"mean": mean, "std": std}, names)
            shares = level_shares(self.schema, table["mean"])
            corr, missing = pd.DataFrame(corr, names, names), pd.Series(0.0, names)
            return Description(table, shares, corr, self.heading(), missing)

        def is_at_its_bounds(self, name):
            return True

        def to_record(self):
            claim = {"epsilon": self.guarantee.epsilon, "delta": self.guarantee.delta}
            privacy = claim | self.guarantee.marks()
            return {"privacy": privacy, "counts": self.counts.tolist(), "noise_sd": self.noise_sd}

        @classmethod
        def from_record(cls, schema, record):
            privacy = record["privacy"]
            guarantee = Guarantee(privacy["epsilon"], privacy["delta"]).with_marks(privacy)
            return cls(schema, guarantee, np.array(record["counts"]), record["noise_sd"])

        @property
        def products(self):
            noise = np.eye(len(self.counts)) * self.noise_sd / self.nobs
            known = np.diag(noise[0])
            return Products(self.counts / self.nobs, [(noise, noise), (-known, known)], self.nobs)

        def axis(self, name, two_values):
            place = 1 + self.schema.names.index(name)
            return Axis(name, np.array([0.0, 1.0]), False, [place], lambda nodes: nodes[None])

        def joints(self, names):
            return []

        def check_answerable(self, written, released):
            return []

    def laplace_scale(schema, epsilon):
        return (len(schema.names) + 1) ** 2 / epsilon

    class Laplace(Mechanism):
        measurement_type = Pairs
        wording = Wording(
            name="Laplace noise on <counts>",
            released="The file includes noisy counts of pairs.",
            rows="whole rows",
            rows_note="A row with a gap was left out.",
            record="whole record",
            replacement="another whole one",
            change="one whole record replaced",
            people="everyone with a whole record",
            qualification="for whole records",
            method=("Each count has Laplace noise.",),
            references=(Reference("A toy.", "These tests", 2000),),
            for_analysts=("Every variable is 0 or 1.",),
        )

        def measure(self, table, schema, inferred, strict=True):
            schema, total = tally_table(table, schema, inferred, strict)
            nobs, mean = total.moments.nobs, np.append(1, total.moments.mean)
            counts = np.pad(total.moments.scatter, (1, 0)) + nobs * np.outer(mean, mean)
            scale = laplace_scale(schema, self.epsilon)
            generator = np.random.default_rng(secret_source(self.seed).getrandbits(128))
            noise = generator.laplace(0, scale, counts.shape)
            counts += (noise + noise.T) / 2
            counts[0, 0] = nobs
            guarantee = Guarantee(self.epsilon, self.delta, seeded=self.seed is not None)
            return Measured(Pairs(schema, guarantee, counts, scale), None, total.counts)

        def correlation_noise(self, schema, nobs, epsilon):
            return 4 * laplace_scale(schema, epsilon) / nobs

    return Laplace


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield define_toy()
    MECHANISMS.pop("laplace", None)


@pytest.fixture(scope="module")
def table():
    generator = np.random.default_rng(0)
    old = generator.random(20_000) < 0.4
    smokes = generator.random(20_000) < 0.3 + 0.2 * old
    sick = generator.logistic(size=20_000) < -1 + 0.8 * smokes + 0.5 * old
    return pd.DataFrame({"sick": sick, "smokes": smokes, "old": old}).astype(int)


def mask(table):
    return mg.mask(table, codebook=CODEBOOK, epsilon=2, mechanism="laplace", seed=1)


def publish(table, folder, mechanism="laplace", epsilon=1):
    options = {"epsilon": epsilon, "mechanism": mechanism, "budget": (2.5, 1e-5)}
    return mg.publish(table, CODEBOOK, folder, ledger="ledger.json", **options)


def test_it_is_masked_saved_fitted_tabled_and_described(toy, table):
    mask(table).save("toy.json")
    release = mg.read_release("toy.json")
    assert type(release.measurement) is toy.measurement_type
    assert (release.mechanism, release.nobs, release.epsilon) == ("laplace", 20_000, 2)
    fit, raw = mg.logit(FORMULA, release).fit(), smf.logit(FORMULA, table).fit(disp=False)
    assert (abs(fit.params - raw.params) < raw.bse).all()
    assert (raw.bse < fit.bse).all() and (fit.bse < 1.2 * raw.bse).all()
    assert "Laplace toy" in fit.summary().as_text()
    assert fit.methods_text().startswith("We analysed counts of pairs with Laplace noise.")
    ratios = mg.model_table([fit]).table.set_index("term")
    close(ratios.loc["smokes", "estimate"], math.exp(fit.params["smokes"]))
    described = mg.table_one(release, by="sick")
    assert "Toy release: 20,000 rows." in described.notes
    shares = described.table.query("variable == 'old' and statistic == 'share'")
    expected = [table.old.mean(), *table.groupby("sick").old.mean()]
    found = shares[shares.level.astype(str) == "1"]["estimate"]
    assert list(found) == pytest.approx(expected, abs=0.01)
    fit.save("fit.pickle")
    assert mg.load("fit.pickle").summary().as_text() == fit.summary().as_text()


def test_it_is_published_with_its_own_words_and_charged_to_the_ledger(toy, table):
    done = publish(table, "toy")
    assert mg.read_release("toy").mechanism == done.ledger.releases[0].mechanism == "laplace"
    assert mg.read_ledger("ledger.json").spent == (1, 1e-6)
    statement = Path("toy/statement.html").read_text("utf-8")
    assert "Laplace noise on &lt;counts&gt;" in statement
    assert "Each count has Laplace noise." in statement and "<i>These tests</i>" in statement
    assert "Gaussian" not in statement and "matrix" not in statement.lower()
    analysis = Path("toy/analysis.html").read_text("utf-8")
    assert "Every variable is 0 or 1." in analysis and "pool" not in analysis
    publish(table, "next", "gaussian")
    later = Path("next/statement.html").read_text("utf-8")
    assert "A laplace release is among them, so that guarantee is only for whole records." in later
    with refused("would overspend"):
        publish(table, "third")
    with pytest.warns(mg.WeakSignalWarning, match="more rows, or a larger epsilon"):
        publish(table, "noisy", epsilon=0.01)


def test_what_it_does_not_offer_is_refused_or_left_out(toy, table):
    table = table.assign(old=table.old.mask(table.index < 500))
    release = mask(table)
    with refused("End its name in .json"):
        release.save("toy.csv")
    with refused("laplace release, which cannot be pooled"):
        mg.pool([release, release])
    with refused("cannot measure a table without noise"):
        mg.plan(table, FORMULA, codebook=CODEBOOK, mechanism="laplace")
    comparison = mg.compare(FORMULA, table, release)
    assert list(comparison.by_estimator()) == ["raw_mle", "maxent", "raw_ls", "cls"]
    assert any("There is no raw maxent fit" in note for note in comparison.notes)
    assert release.nobs == comparison.raw_nobs == 19_500
    assert not any("not quite the same people" in note for note in comparison.notes)


def test_without_its_definition_its_release_and_ledger_are_refused_unspent(toy, table):
    publish(table, "toy")
    del MECHANISMS["laplace"]
    with refused("'laplace', and that mechanism is unknown here"):
        mg.read_release("toy")
    with refused("mechanism 'laplace', which is unknown here"):
        publish(table, "next", "gaussian")
    assert len(json.loads(Path("ledger.json").read_text())["releases"]) == 1


def test_a_definition_may_run_again_but_may_not_take_anothers_name(toy):
    assert define_toy() is MECHANISMS["laplace"]
    gaussian = MECHANISMS["gaussian"]
    with refused("There is a mechanism 'gaussian' already"):

        class Impostor(toy):
            measurement_type = gaussian.measurement_type

    assert MECHANISMS["gaussian"] is gaussian
