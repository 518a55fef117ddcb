"""Doubts about an estimate: text for the reader, with a kind for programs."""

from typing import Any, Self

from maskedglm.errors import (
    AssumptionWarning,
    DataWarning,
    IntegrationWarning,
    WeakSignalWarning,
    warn,
)
from maskedglm.messages import Message

# Each kind, and the warning that announces it.
KINDS: dict[str, type[Warning]] = {
    "weak_signal": WeakSignalWarning,
    "rare_level": WeakSignalWarning,
    "outcome_variance": DataWarning,
    "approximation": AssumptionWarning,
    "incomplete": AssumptionWarning,
    "separation": AssumptionWarning,
    "collinear": AssumptionWarning,
    "not_normal": AssumptionWarning,
    "integration": IntegrationWarning,
    # Fits saved by version 0.1 did not record kinds.
    "unknown": UserWarning,
}


class Caution(Message):
    """A sentence or two. `kind` is one of `KINDS`."""

    kind: str

    def __new__(cls, text: str, kind: str) -> Self:
        caution = super().__new__(cls, text)
        caution.kind = kind
        return caution

    def __getnewargs__(self) -> tuple[Any, ...]:
        return Message(self), self.kind

    def warn(self) -> None:
        """Announce it, by the warning of its kind."""
        warn(self, KINDS[self.kind])
