"""`route.decided`: what a decision read, what each slot said, and which model won."""

from __future__ import annotations

from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from turnout.schemas.advice import words
from turnout.schemas.catalog import Payload, event
from turnout.schemas.clients import ClientRequest
from turnout.schemas.errors import TurnoutError
from turnout.schemas.learning import Fingerprint, Suggestion
from turnout.schemas.messages import Image
from turnout.schemas.models import TIERS, Tier
from turnout.schemas.money import EXACT, dollars
from turnout.schemas.policy import Guest
from turnout.schemas.text import count

Slot = Literal[
    "PER_MESSAGE_OVERRIDE",
    "MANUAL_STICKY",
    "RULE",
    "PATTERN",
    "DELEGATE_REQUEST",
    "WORKSPACE_DEFAULT",
    "GLOBAL_DEFAULT",
]
Verdict = Literal["not_applicable", "deferred", "rejected", "chose"]
ValidationFailure = Literal[
    "not_configured",
    "provider_unavailable",
    "no_vision_support",
    "exceeds_context_window",
    "no_tool_support",
    "no_system_prompt_support",
    "no_structured_output_support",
]


EXPLORING = "exploration"
_SLOTS = {
    "MANUAL_STICKY": "sticky model",
    "PATTERN": "learned pattern",
    "WORKSPACE_DEFAULT": "workspace default",
    "GLOBAL_DEFAULT": "global default",
}


class ModelOption(Struct, frozen=True, omit_defaults=True, gc=False):
    """How one model scored on similar turns."""

    model: str
    score: float
    sample_size: int
    quality: float | None = None
    cost_usd: float | None = None
    """An estimate, with `cache_usd` in it."""
    cache_usd: float | None = None
    """While the session has a warm cache: the cost of bringing the conversation to this model."""
    later_usd: float | None = None
    """Also in `cost_usd`: reading it again in the turn's further calls, and the way back."""


class SwitchCost(Struct, frozen=True, gc=False):
    """A turn's expected cost on another model than the warm one. Null if a price is unknown."""

    from_model: str
    to_model: str
    warm_tokens: int
    calls: int
    """How many the turn is expected to make."""
    stay_usd: Decimal | None
    switch_usd: Decimal | None
    back_usd: Decimal | None
    """The part of `switch_usd` that the next turn pays, back on the warm model."""

    @property
    def loss_usd(self) -> Decimal | None:
        if self.stay_usd is None or self.switch_usd is None:
            return None
        return EXACT.subtract(self.switch_usd, self.stay_usd)

    def __str__(self) -> str:
        warm = f"{self.from_model}, which has {count(self.warm_tokens, 'token')} cached"
        if self.switch_usd is None:
            return f"a price is unknown, so {self.to_model} cannot be weighed against {warm}"
        return (
            f"{self.to_model} is expected to cost {dollars(self.switch_usd)} with the way back, "
            f"against {dollars(self.stay_usd)} for staying on {warm}"
        )


class PolicyEvaluation(Struct, frozen=True, gc=False):
    """One entry of the chain."""

    policy: Slot
    verdict: Verdict
    candidate_model: str | None
    reason: str
    rule_name: str | None = None
    confidence: float | None = None
    pattern_alternatives: list[ModelOption] | None = None
    validation_failure: ValidationFailure | None = None
    origin: str | None = None
    """Where the candidate came from, when the slot's name does not say it all."""
    incompatibility: str | None = None
    """What of the request's it does not share: its `format`, `vendor`, `shape` and so on.

    The first release stops at a failure that it does not know, so `validation_failure` then holds
    the nearest that it does.
    """

    @property
    def failure(self) -> str | None:
        """The validation failure, `incompatible_request` included."""
        return "incompatible_request" if self.incompatibility else self.validation_failure

    @property
    def why(self) -> str:
        """A few words on where the candidate came from."""
        if self.policy == "RULE":
            return f'rule "{self.rule_name}"'
        return self.origin or _SLOTS.get(self.policy) or self.reason

    @property
    def picked_by_user(self) -> bool:
        return self.policy in ("PER_MESSAGE_OVERRIDE", "MANUAL_STICKY")


class Exploration(Struct, frozen=True, gc=False):
    """A draw among the models of `pattern.explore` and the one that would have run anyway."""

    probability: float
    """Of the model that was drawn."""
    changed_model: bool


class Escalation(Struct, frozen=True, gc=False):
    """A pin on a higher tier's model, which takes over a task whose last attempt was undone."""

    model: str
    tier: str
    from_model: str
    from_turn: str
    was_checked: bool
    """False if that attempt ended before there was anything to check."""

    def __str__(self) -> str:
        if self.was_checked:
            return f"tier {self.tier}, after {self.from_model} failed the check"
        return f"tier {self.tier}, after {self.from_model} could not finish"


class TurnInputs(Struct, frozen=True, omit_defaults=True, gc=False):
    """Everything that a decision read and that no earlier event holds."""

    local_time: datetime
    estimated_input_tokens: int
    providers: dict[str, str | None]
    """Each provider's health scope, or null if it had no key."""
    seed: int = 0
    override: str | None = None
    """The name after `@`, or the model that the host pinned."""
    pinned: bool = False
    tier: Tier | None = None
    """Set for a worker: the tier that its planner asked for."""
    failed_models: tuple[str, ...] = ()
    """For a retry: the models that have already failed this message."""
    skills: tuple[str, ...] = ()
    has_images: bool = False
    has_tools: bool = False
    has_system_prompt: bool = False
    requires_structured_output: bool = False
    counted: bool = False
    """The host gave the input's size, so it is taken as it is for every model."""
    guests: dict[str, Guest] | None = None
    """The override, the sticky and the requested model, where the policy has no entry for them."""
    client: ClientRequest | None = None
    escalation: Escalation | None = None

    @property
    def request_kind(self) -> str:
        return self.client.kind if self.client else "subagent" if self.tier else "main"

    @property
    def requested_model(self) -> str | None:
        return self.client.requested_model if self.client else None

    @property
    def override_origin(self) -> str:
        if self.escalation:
            return str(self.escalation)
        return words().pinned if self.pinned else f'override "@{self.override}"'

    @property
    def tiers(self) -> tuple[Tier, ...]:
        """For a worker: the tier that was asked for, then each one above it."""
        return TIERS[TIERS.index(self.tier) :] if self.tier in TIERS else ()

    def tier_origin(self, tier: Tier) -> str:
        return f"tier {tier}" if tier == self.tier else f"tier {tier}, upgraded from {self.tier}"


class TurnText(Struct, frozen=True, omit_defaults=True, gc=False):
    """The user's message, masked, without its `@alias`."""

    message: str
    images: tuple[Image, ...] = ()
    fingerprint: Fingerprint | None = None


@event("route.decided", TurnText)
class RouteDecided(Payload, frozen=True):
    """The chain ran. Every turn has exactly one, also when no model was available."""

    chain: list[PolicyEvaluation]
    winner_index: int | None
    chosen_model: str | None
    elapsed_ms: float
    inputs: TurnInputs
    seen_position: int
    """The decision read the log up to here."""
    policy_revision: str
    logic_version: int
    estimator_version: int
    notices: tuple[str, ...] = ()
    exploration: Exploration | None = None
    suggestion: Suggestion | None = None
    notice_topics: dict[str, int] = {}
    """The index of the notice about `budget`, or about the outage of a provider or a model."""
    imported: bool = False
    """No chain ran: an agent chose the model by itself, and this was read from its history."""
    switches: tuple[SwitchCost, ...] = ()
    """Each move off a warm cache that was weighed, the chosen model's included."""

    def __post_init__(self) -> None:
        """The first release recorded no origins, so they are worked out from its other fields."""
        explored = self.exploration is not None and self.exploration.changed_model
        inputs = self.inputs
        if not (explored or inputs.override or inputs.tier):
            return
        origins: dict[Slot, list[str]] = {
            "PER_MESSAGE_OVERRIDE": [inputs.override_origin],
            "PATTERN": [EXPLORING] * explored,
            "DELEGATE_REQUEST": list(map(inputs.tier_origin, inputs.tiers)),
        }
        for index, entry in enumerate(self.chain):
            if entry.candidate_model and (left := origins.get(entry.policy)):
                # Only a rejection adds to a tier's reason, which is otherwise its origin.
                plain = entry.policy == "DELEGATE_REQUEST" and not entry.validation_failure
                origin = entry.reason if plain else left.pop(0)
                self.chain[index] = entry if entry.origin else replace(entry, origin=origin)

    @property
    def winner(self) -> PolicyEvaluation | None:
        return next((entry for entry in self.chain if entry.verdict == "chose"), None)


class NoModelAvailable(TurnoutError):
    """No candidate passed validation. The attempt is on record as `decision`."""

    def __init__(self, decision: RouteDecided, turn_id: str, session_id: str) -> None:
        super().__init__("\n".join(decision.notices))
        self.decision = decision
        self.turn_id, self.session_id = turn_id, session_id
