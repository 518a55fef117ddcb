"""statsmodels' families and links, by object or by name."""

import re
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from maskedglm.errors import MaskedGLMError, unknown_name

FAMILIES: dict[str, Any] = {
    "binomial": families.Binomial,
    "poisson": families.Poisson,
    "gaussian": families.Gaussian,
    "gamma": families.Gamma,
}
# Named as in R. A subclass comes before its parent.
LINKS: dict[str, Any] = {
    "probit": links.Probit,
    "cauchit": links.Cauchy,
    "cloglog": links.CLogLog,
    "loglog": links.LogLog,
    "logit": links.Logit,
    "log": links.Log,
    "identity": links.Identity,
    "inverse": links.InversePower,
    "sqrt": links.Sqrt,
}
MEAN_RANGES = {"binomial": (0, 1), "poisson": (0, np.inf), "gaussian": (-np.inf, np.inf), "gamma": (0, np.inf)}
_PROBES = np.array([0.1, 0.5, 0.7])


def family_name(family: Any) -> str:
    return next(name for name, kind in FAMILIES.items() if type(family) is kind)


def link_name(link: Any) -> str:
    """By what it computes, since statsmodels has several classes for one link."""
    if isinstance(link, str):
        if link.lower() not in LINKS:
            raise unknown_name(link, LINKS, "link")
        return link.lower()
    link = link() if isinstance(link, type) else link
    for name, kind in LINKS.items() if isinstance(link, links.Link) else ():
        if np.allclose(link(_PROBES), kind()(_PROBES), rtol=1e-12):
            return name
    raise unknown_name(type(link).__name__, LINKS, "link")


def resolve_family(family: Any, link: Any = None) -> Any:
    """A statsmodels family, from one, its class or its name. As in statsmodels, the default is Gaussian."""
    if isinstance(family, families.Family) and link is not None:
        raise MaskedGLMError("The family already has a link. Leave link out, or give the family by name.")
    kind: Any = FAMILIES.get(family.lower()) if isinstance(family, str) else family or families.Gaussian
    if isinstance(family, families.Family):
        kind, link = type(family), family.link
    asked = family if isinstance(family, str) else getattr(kind, "__name__", "")
    if re.fullmatch(r"(?i)neg(ative)?[ ._-]?bin(om(ial)?)?|nb[12]?|nbinom[12]?|quasi[ ._-]?poisson", asked):
        raise MaskedGLMError(
            f"There is no family {asked!r}. Use family='poisson': it estimates the same ratios of means, and its "
            "sandwich standard errors allow for overdispersion."
        )
    if kind not in FAMILIES.values():
        raise unknown_name(family if isinstance(family, str) else getattr(kind, "__name__", kind), FAMILIES, "family")
    name = link_name(kind(check_link=False).link if link is None else link)
    allowed = [other for other, made in LINKS.items() if made in kind.links]
    if name not in allowed:
        raise unknown_name(name, allowed, f"link of the {kind.__name__} family named")
    return kind(LINKS[name](), check_link=False)
