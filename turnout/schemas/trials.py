"""Events of `turnout trial`. They are how a second run knows what it need not pay for again."""

from __future__ import annotations

from decimal import Decimal

from msgspec import Struct

from turnout.schemas.catalog import Payload, event


class Keyed(Struct, frozen=True, omit_defaults=True):
    key: str
    """A digest of the task, the model and the number of the repeat."""
    text: str = ""


@event("trial.answered", Keyed)
class TrialAnswered(Payload, frozen=True, kw_only=True):
    """A model finished a task that is graded by what it wrote. The content has that."""

    model: str
    turn_id: str
    cost_usd: Decimal | None
    seconds: float


@event("trial.graded", Keyed)
class TrialGraded(TrialAnswered, frozen=True, kw_only=True):
    """An attempt has its score. The content has the reason."""

    score: float
    judge: str | None = None
    """The model that gave the score, if one did."""
