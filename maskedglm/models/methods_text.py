"""A paragraph for a paper's methods section, from a fit and its release."""

from collections.abc import Callable, Iterator, Sequence

from maskedglm.estimators.law.population import MODEL_ERROR
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.models.fit import Fit
from maskedglm.models.labels import Naming, outcome_name, term_label
from maskedglm.models.methods import solver_for
from maskedglm.version import __version__

_PAPER = "Nghiem, Ding and Wu 2024"
_REFERENCE = (
    'Nghiem, Ding and Wu (2024), "Logistic Regression Model for Differentially-Private Matrix Masking Data", '
    "arXiv:2412.15520"
)
_OURS = "maskedglm's own, and not peer reviewed"
_FAMILIES = {"binomial": "binomial", "poisson": "Poisson", "gaussian": "Gaussian", "gamma": "Gamma"}
_COVARIANCES = {
    "sandwich": "Standard errors are sandwich estimates from the masked rows",
    "moments": "Standard errors are computed from the masked moments, by a formula of maskedglm's own",
    "nonrobust": "Standard errors are the ordinary ones of that likelihood",
}
# What each kind of caution means for a reader.
_DOUBTS = {
    "weak_signal": "the noise is large for this model, so its intervals may not hold",
    "rare_level": "a rare level is swamped by the noise",
    "outcome_variance": "the outcome's variance does not suit the stated noise",
    "approximation": "a threshold, spline or other curved term is approximated",
    "incomplete": "most rows are incomplete, so the fit may differ from a complete-case one",
    "separation": "the covariates may separate the outcome",
    "not_normal": "the covariates cannot be normal, as the estimator assumes",
    "integration": "numerical error is not negligible beside the standard errors",
}


def _series(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _gaussian(measurement: Measurement) -> Iterator[str]:
    claim, pooled = measurement.guarantee, len(getattr(measurement, "pooled_from", ()))
    source = f"{pooled} releases, pooled into one," if pooled else "a release"
    yield (
        f"We analysed {source} of sums of products over {measurement.nobs:,} rows and "
        f"{len(measurement.schema.visible)} variables, with numbers clipped to declared bounds and missing values "
        "kept as a state of their own."
    )
    if not measurement.sigma.any():
        return
    yield (
        "Noise was added to the sums by the Gaussian mechanism (Dwork, Talwar, Thakurta and Zhang 2014), calibrated "
        "as in Balle and Wang (2018) and drawn from the discrete Gaussian (Canonne, Kamath and Steinke 2020)."
    )
    if claim.epsilon is not None:
        yield (
            f"{_claim(measurement)}, or Gaussian differential privacy with μ = {claim.mu:.4g} (Dong, Roth and Su 2022)"
            f"{', for the releases together' * bool(pooled)}. The number of rows is public."
        )
    yield f"The coding of the rows, and so the bound on one row's influence, is {_OURS}."


def _matrix(measurement: Measurement) -> Iterator[str]:
    claim = measurement.guarantee
    noise = "plus Gaussian noise" if measurement.sigma.any() else "with no noise"
    yield f"We analysed {measurement.nobs:,} complete rows, released under matrix masking {noise} ({_PAPER})."
    if claim.epsilon is None:
        yield "No privacy guarantee is claimed for them."
        return
    accountant = "the accountant that those authors use" if claim.accountant == "published" else None
    yield f"{_claim(measurement)}, by {accountant or f'an accountant that is {_OURS}'}."
    yield "The number of complete rows is outside the guarantee."


def _claim(measurement: Measurement) -> str:
    claim = measurement.guarantee
    budget = f"ε = {claim.epsilon:.4g} and δ = {claim.delta:g}"
    if not claim.is_private:
        return f"The noise has the size that differential privacy needs at {budget}"
    return f"The release is differentially private with {budget}"


_MECHANISMS: dict[str, Callable[[Measurement], Iterator[str]]] = {"gaussian": _gaussian, "matrix": _matrix}


def _model(fit: Fit, naming: Naming) -> str:
    design, choices = fit.model.design, fit.model.choices()
    classes = design.outcome.classes
    kind = {"logit": "a logistic regression", "mnlogit": "a multinomial logistic regression"}.get(fit.model.key)
    if choices:
        kind = f"a generalised linear model ({_FAMILIES[choices['family']]} family, {choices['link']} link)"
    outcome = outcome_name(design, naming)
    if classes:
        outcome += f" ({_series([str(level) for level in classes[1:]])} against {classes[0]})"
    terms = {column.term: term_label(design, column.term, naming) for column in design.columns}
    covariates = _series([label for term, label in terms.items() if term not in design.confounders])
    confounders = _series([label for term, label in terms.items() if term in design.confounders])
    rows = f"the {fit.nobs:,} rows"
    if design.affine is None:
        rows = f"the rows complete in these variables (an estimated {fit.nobs:,})"
    return (
        f"We fitted {kind or 'a linear regression'} of {outcome} on {covariates or 'an intercept'}"
        f"{f', adjusted for {confounders}' if confounders else ''}, to {rows}, without weights."
    )


def _estimator(fit: Fit) -> Iterator[str]:
    design, on_the_law = fit.model.design, solver_for(fit.model, fit.method).on_the_law
    linear = fit.model.form == "linear"
    if fit.method.startswith("naive"):
        baseline = "maximum likelihood" if fit.method == "naive_mle" else "least squares"
        yield (
            f"We used naive {baseline} on the masked rows. This is a baseline that ignores the noise: it shrinks "
            "towards zero, and its intervals do not cover."
        )
    elif fit.method == "cls" and not linear:
        yield (
            f"We used corrected least squares (cLS; {_PAPER}), which assumes covariates that are normal within each "
            "outcome class, with one covariance."
        )
        if design.confounders:
            yield "That is given the confounders, in which the covariates' mean is linear and the outcome logistic."
        if len(design.outcome.classes) > 2:
            yield f"Its extension to more than two classes is {_OURS}."
    elif not on_the_law and linear:
        yield (
            "We used least squares on the moments after subtracting the noise's variance, and assumed errors of equal "
            f"variance. This use of the correction in {_PAPER} is {_OURS}."
        )
    if on_the_law or fit.method == "maxent":
        yield (
            "The estimating equations were solved over the law of maximum entropy, on the variables' ranges and "
            "levels, that matches the released moments. This assumes that the variables have no structure beyond "
            f"those moments, such as an interaction that was not released. That method is {_OURS}."
        )
    if on_the_law:
        noise = ", that of the privacy noise" if design.measurement.sigma.any() else ""
        yield (
            f"Standard errors add the sandwich variance of sampling{noise} and an empirical allowance for the law's "
            f"own error ({100 * MODEL_ERROR:g}% of the SD of what the moments leave undetermined)."
        )
    else:
        counted = not fit.method.startswith("naive") and design.measurement.sigma.any()
        yield _COVARIANCES[fit.cov_type] + (", and include the privacy noise." if counted else ".")


def methods_text(fit: Fit, naming: Naming) -> str:
    measurement = fit.model.design.measurement
    doubts = list(dict.fromkeys(_DOUBTS.get(caution.kind, str(caution).rstrip(".")) for caution in fit.cautions))
    sentences = [
        *_MECHANISMS[measurement.mechanism](measurement),
        *measurement.guarantee.caveats(),
        _model(fit, naming),
        *_estimator(fit),
        *([f"The software cautioned that {'; and that '.join(doubts)}."] if doubts else []),
        f"We used maskedglm {__version__} (The maskedglm developers), which builds on {_REFERENCE}.",
    ]
    return " ".join(sentences)
