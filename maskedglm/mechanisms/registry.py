"""Every mechanism, by the name that `mask` takes."""

from maskedglm.errors import unknown_name
from maskedglm.mechanisms.gaussian.mechanism import GaussianMechanism
from maskedglm.mechanisms.matrix.mechanism import MatrixMechanism
from maskedglm.mechanisms.mechanism import Mechanism

MECHANISMS: dict[str, type[Mechanism]] = {
    kind.measurement_type.mechanism: kind for kind in (MatrixMechanism, GaussianMechanism)
}


def mechanism_named(name: str) -> type[Mechanism]:
    if not isinstance(name, str) or name not in MECHANISMS:
        raise unknown_name(name, MECHANISMS, "mechanism")
    return MECHANISMS[name]
