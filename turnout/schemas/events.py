"""Events about sessions, turns, calls, tools, health and the policy."""

from __future__ import annotations

from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from turnout.schemas.catalog import Payload, event
from turnout.schemas.failures import FailureClass
from turnout.schemas.learning import Suggestion
from turnout.schemas.messages import Message
from turnout.schemas.money import Terms, Usage
from turnout.schemas.policy import Policy


class Note(Struct, frozen=True):
    text: str


class Paths(Struct, frozen=True):
    paths: tuple[str, ...]


class Place(Struct, frozen=True):
    workspace: str | None


@event("session.started", Place)
class SessionStarted(Payload, frozen=True):
    """A session was created, or begun afresh after being forgotten."""

    role: str = "main"
    parent_session_id: str | None = None


@event("session.spawned")
class SessionSpawned(Payload, frozen=True):
    """This session got a child, whose cost and text count as its own."""

    child_session_id: str


@event("session.sticky_changed")
class StickyChanged(Payload, frozen=True):
    """`/model` set the sticky model, or cleared it. An open turn keeps its own."""

    model: str | None


class Marks(Struct, frozen=True):
    digests: tuple[str, ...]


@event("session.marked", Marks)
class SessionMarked(Payload, frozen=True):
    """A host noted things that a client may quote later, to know their session and model again."""

    model: str


@event("session.forgotten")
class SessionForgotten(Payload, frozen=True):
    """The content of this session's earlier events was erased."""


@event("turn.started")
class TurnStarted(Payload, frozen=True):
    """A decision found a model, and the event's writer holds the turn."""

    model: str
    message_tokens: int
    lease_seconds: int
    """Each event of the turn renews the lease for this long."""
    has_images: bool = False
    """Whether pictures were stored with the message, and so stay in the conversation."""
    retry_of: str | None = None
    suggestion: Suggestion | None = None
    local: bool = False
    """The model runs on the user's own machines, so other providers get this turn only masked."""
    private: bool = False
    """This turn's messages are for its model's provider alone."""
    key: str | None = None
    """A digest of the host's own name for the turn. Any writer may then go on with it."""


@event("turn.lease_renewed")
class LeaseRenewed(Payload, frozen=True):
    """The writer is still at work on a turn that has nothing else to record."""


@event("turn.completed")
class TurnCompleted(Payload, frozen=True):
    """The model finished its answer."""


@event("turn.cancelled")
class TurnCancelled(Payload, frozen=True):
    """The user stopped the turn, or its writer was found gone."""

    reason: Literal["user", "interrupted"]


@event("turn.failed")
class TurnFailed(Payload, frozen=True):
    """The turn ended without an answer."""


@event("message.recorded", Message)
class MessageRecorded(Payload, frozen=True):
    """An answer, a tool result or a system prompt joined the conversation."""

    role: str
    tokens: int
    has_images: bool = False
    tools: tuple[str, ...] = ()
    """The names of the tools that it calls."""
    extensions: tuple[str, ...] = ()
    attached: bool = False
    """It came with the user's message, and is taken back with it if the turn has no answer."""


@event("tool.called", Paths)
class ToolCalled(Payload, frozen=True):
    """The host ran a tool."""

    name: str
    extensions: tuple[str, ...] = ()


class Call(Payload, frozen=True, kw_only=True):
    model: str
    scope: str
    """The provider as configured: its name, endpoint and credential."""
    role: str = "main"
    usage: Usage = Usage()
    cost_usd: Decimal | None = None
    """Null when the price is unknown."""
    estimated: bool = False
    """The provider reported no usage, so these are Turnout's own figures."""
    latency_ms: float | None = None
    service_tier: str | None = None
    """Unless it was the standard one."""
    cache_write_1h_tokens: int = 0
    """Of the usage's cache-write tokens, those that are kept for an hour."""
    attempts: tuple[Usage, ...] = ()
    """The parts of the usage that earlier, failed attempts of this call ran up."""
    for_summary: bool = False
    """It asked for a summary, which takes effect only if a `conversation.compacted` follows."""

    @property
    def is_sum(self) -> bool:
        """Its usage is that of several requests, and so not the size of any prompt."""
        return bool(self.attempts)

    def terms(self, at: int) -> Terms:
        return Terms(at, self.service_tier, self.cache_write_1h_tokens, self.is_sum)


@event("llm.call_started")
class CallStarted(Payload, frozen=True):
    """A call is about to be made for a client, outside a turn or later in one."""

    model: str


@event("llm.call_succeeded")
class CallSucceeded(Call, frozen=True, kw_only=True):
    """A model call returned an answer."""

    summed: bool = False
    """The usage adds up several requests, so it does not measure the conversation."""
    response_id: str | None = None
    """The provider's id for the answer. An agent CLI's is that of its own session."""

    @property
    def is_sum(self) -> bool:
        return self.summed


@event("llm.call_failed", Note)
class CallFailed(Call, frozen=True, kw_only=True):
    """A model call failed, after whatever retries it made."""

    failure: FailureClass
    retry_after: float | None = None
    model_missing: bool = False
    """The provider has no such model, or none for this key."""
    uncounted: bool = False
    """Health ignores it: a client tried again, or asked for a model that has no stand-in."""


@event("routing.provider_unavailable")
class ProviderUnavailable(Payload, frozen=True):
    """A model, or with `model` null its whole provider, became unavailable."""

    provider: str
    scope: str
    model: str | None
    cause: str
    until: datetime


@event("routing.provider_recovered")
class ProviderRecovered(Payload, frozen=True):
    """A model or provider is routable again."""

    provider: str
    scope: str
    model: str | None
    cause: Literal["success", "expired"]


@event("routing.bench_lifted")
class BenchLifted(Payload, frozen=True):
    """The user made a model, or with `model` null its provider, routable before its time."""

    provider: str
    scope: str
    model: str | None


@event("routing.policy_loaded")
class PolicyLoaded(Payload, frozen=True):
    """A policy came into force for its source. It is that source's last known good."""

    source: str
    revision: str
    text: str
    policy: Policy


@event("routing.policy_invalid")
class PolicyInvalid(Payload, frozen=True):
    """A policy file was refused, and its last known good stays in force."""

    source: str
    errors: tuple[str, ...]
