"""Every model, by its key. Defining a subclass of `MaskedModel` adds one."""

from maskedglm.models import cox, generalised, linear, logistic, multinomial, ordinal  # noqa: F401
from maskedglm.models.base import DEFINED

MODELS = DEFINED
