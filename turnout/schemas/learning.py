"""Events about how well models did, and what the user made of a suggestion."""

from __future__ import annotations

from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, Struct

from turnout.schemas.catalog import Payload, event

MIN_WEIGHT, MAX_WEIGHT = 0.001, 1_000_000
Score = Annotated[float, Meta(ge=0, le=1)]


class Fingerprint(Struct, frozen=True, gc=False):
    """A turn as a sparse vector. Only fingerprints of one space are compared."""

    space: str
    vector: bytes
    """Little-endian 16-bit places, then as many signed bytes."""


class Result(Struct, frozen=True, omit_defaults=True, gc=False):
    """One model's outcome on one prompt."""

    model: str
    score: Score
    cost_usd: Decimal | None = None
    weight: Annotated[float, Meta(ge=MIN_WEIGHT, le=MAX_WEIGHT)] = 1.0


class Prompt(Struct, frozen=True, omit_defaults=True, gc=False):
    """What an outcome was an outcome of."""

    fingerprint: Fingerprint
    keys: tuple[str, ...] = ()
    """For an import, a digest of each result, so that importing it again adds nothing."""


class Suggestion(Struct, frozen=True, gc=False):
    """A model that learned patterns favour over the one that a rule chose."""

    model: str
    rule_name: str
    confidence: float
    """The probability that it outscores the rule's model."""
    sample_size: int


@event("pattern.outcome_recorded", Prompt)
class OutcomeRecorded(Payload, frozen=True):
    """Evidence for learned routing. A later result for the same turn and model replaces it."""

    source: Literal["rating", "import", "asked_again", "overridden", "dismissed"]
    results: tuple[Result, ...]
    turn_id: str | None = None
    signal: str | None = None
    """A finer source, which the first release would not know.

    For `asked_again`, it is `corrected` or `undone`. For `rating`, it is `check`, `trial`, or
    `judge` if a model gave the score.
    """


@event("turn.rated")
class TurnRated(Payload, frozen=True):
    """The user scored a turn's answer."""

    score: Score


@event("route.overridden")
class RouteOverridden(Payload, frozen=True):
    """`/route override` moved a turn to the suggested model, before its first call."""

    from_model: str
    to_model: str


@event("pattern.override_dismissed")
class OverrideDismissed(Payload, frozen=True):
    """`/route ignore` declined a suggestion, for the rest of the session."""

    model: str
    rule_name: str
