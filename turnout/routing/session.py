"""One session's state: the fold of its own events. It holds none of the conversation's text."""

from __future__ import annotations

from msgspec import Struct, field

from turnout.routing.caching import Caches, LastCall, Pace, is_clients_compaction, is_conversation
from turnout.schemas import events as ev
from turnout.schemas.catalog import Event
from turnout.schemas.conversation import ConversationBriefed, ConversationCompacted
from turnout.schemas.delegation import DelegateCompleted, DelegateFailed, DelegateStarted
from turnout.schemas.imports import CallImported, TurnImported
from turnout.schemas.learning import OverrideDismissed, RouteOverridden, Suggestion, TurnRated
from turnout.schemas.leases import Lease
from turnout.schemas.money import NOTHING, Total
from turnout.schemas.policy import provider_of

UNANSWERED = (ev.TurnFailed(), ev.TurnCancelled("user"))
"""If nothing was said, these endings take the user's message back. A crash does not."""


class OpenTurn(Struct, gc=False):
    id: str
    model: str
    lease: Lease
    decided_at: int
    """The position of its decision."""
    suggestion: Suggestion | None
    """Until the user answers it or the first call is made."""
    answered: bool = False
    rated: bool = False
    workers: tuple[str, ...] = ()
    """The sessions of its workers that have not finished."""
    before: tuple[int, int, bool] | None = None
    """The conversation without this turn, to go back to if it ends with nothing said."""


class KeyedTurn(Struct, gc=False):
    """A turn that any writer may go on with, also after its end."""

    key: str
    id: str
    model: str
    decided_at: int
    spoke: bool = False
    """Its model has given some output."""
    failing: bool = False
    """Its last call failed."""


KEYED_TURNS = 16


class SessionState(Struct):
    position: int = 0
    """Of the last event that was applied."""
    events: int = 0
    active_at: int = 0
    started: bool = False
    user: str = ""
    role: str = "main"
    parent: str | None = None
    children: list[str] = []
    workspace: str | None = None
    sticky: str | None = None
    swap_pending: bool = False
    turn: OpenTurn | None = None
    answered: OpenTurn | None = None
    """The last turn, if the model answered it and the user has not rated it."""
    last_call: LastCall | None = None
    caches: Caches = field(default_factory=Caches)
    pace: Pace = field(default_factory=Pace)
    dismissed: set[tuple[str, str]] = set()
    """Suggestions that the user declined: the rule, and the model."""
    turns: int = 0
    tools: set[str] = set()
    has_images: bool = False
    has_system_prompt: bool = False
    private_turns: dict[str, int] = {}
    """How many there have been on each provider."""
    extensions: set[str] = set()
    text_tokens: int = 0
    """Our estimate of the text that was recorded."""
    reported_tokens: int = 0
    """The size of the last call, and the messages since: it sees text that we were not given."""
    cost: Total = NOTHING
    keyed: list[KeyedTurn] = []
    """The latest few, oldest first."""
    compacted_at: int = 0
    """The position of the last compaction."""

    def in_play(self, *, has_images: bool) -> list[str]:
        """What surrounds a new message, for its fingerprint."""
        return sorted(
            [*self.extensions, *self.tools, *(("image", "an image") if has_images else ())]
        )

    def keyed_turn(self, turn_id: str | None) -> KeyedTurn | None:
        return next((each for each in reversed(self.keyed) if each.id == turn_id), None)

    def apply(self, event: Event) -> None:
        self.position, self.events = event.position, self.events + 1
        if event.at > self.active_at:  # An import may bring older events.
            self.active_at = event.at
        turn, payload = self.turn, event.payload
        turn = turn if turn and event.turn_id == turn.id else None
        if turn:
            turn.lease.renewed_at = event.at
        match payload:
            case ev.TurnStarted():
                self.turn = OpenTurn(
                    event.turn_id or "",
                    payload.model,
                    Lease(event.writer, payload.lease_seconds, event.at),
                    event.position - 1,
                    payload.suggestion,
                )
                self.turns, self.answered = self.turns + 1, None
                if payload.key:
                    own = KeyedTurn(payload.key, self.turn.id, payload.model, self.turn.decided_at)
                    self.keyed = [*self.keyed[1 - KEYED_TURNS :], own]
                if payload.private:
                    owner = provider_of(payload.model)
                    self.private_turns[owner] = self.private_turns.get(owner, 0) + 1
                self.turn.before = self.text_tokens, self.reported_tokens, self.has_images
                self.text_tokens += payload.message_tokens
                self.reported_tokens += payload.message_tokens
                self.has_images |= payload.has_images
            case ev.TurnCompleted():
                self.turn, self.swap_pending = None, False
                if turn and turn.answered and not turn.rated:
                    self.answered = turn
            case CallImported():
                self.cost = self.cost.plus(payload.cost_usd)
                self.tools.update(payload.tools)
                self.extensions.update(payload.extensions)
                if event.at >= self.active_at and not payload.amends:
                    if payload.after_compaction:
                        self.caches = Caches()
                    if event.turn_id:
                        self.last_call = LastCall(payload.model, payload.usage, event.at)
                    self._cached(payload, event)
            case ev.Call():
                self.cost = self.cost.plus(payload.cost_usd)
                self._cached(payload, event)
                if turn:
                    turn.suggestion, turn.answered = None, isinstance(payload, ev.CallSucceeded)
                latest = (self.keyed and self._keyed_call(event.turn_id, payload)) or turn
                if latest and isinstance(payload, ev.CallSucceeded) and not payload.summed:
                    self.reported_tokens = payload.usage.total_tokens
                    self.last_call = LastCall(payload.model, payload.usage, event.at)
            case ev.TurnCancelled() | ev.TurnFailed():
                self.turn, self.swap_pending = None, False
                if turn and turn.before and payload in UNANSWERED:
                    self.text_tokens, self.reported_tokens, self.has_images = turn.before
            case ev.ToolCalled():
                self.tools.add(payload.name)
                self.extensions.update(payload.extensions)
            case ev.MessageRecorded():
                if self.turn and not payload.attached:
                    self.turn.before = None
                self.text_tokens += payload.tokens
                # An answer is already in its own call's output tokens.
                if payload.role != "assistant":
                    self.reported_tokens += payload.tokens
                self.has_images |= payload.has_images
                self.has_system_prompt |= payload.role == "system"
                self.tools.update(payload.tools)
                self.extensions.update(payload.extensions)
            case DelegateStarted() if turn:
                turn.workers += (payload.worker_session_id,)
            case DelegateCompleted() | DelegateFailed() if turn:
                turn.workers = tuple(w for w in turn.workers if w != payload.worker_session_id)
            case RouteOverridden() if turn:
                turn.model, turn.suggestion = payload.to_model, None
            case OverrideDismissed() if turn:
                self.dismissed.add((payload.rule_name, payload.model))
                turn.suggestion = None
            case TurnRated():
                if turn:
                    turn.rated = True
                elif self.answered and self.answered.id == event.turn_id:
                    self.answered = None
            case ev.StickyChanged():
                self.sticky, self.swap_pending = payload.model, self.turn is not None
            case ev.SessionStarted():
                self.started, self.user = True, event.user
                self.role, self.parent = payload.role, payload.parent_session_id
                self.workspace = event.content.workspace if event.content else None
            case ConversationBriefed():
                self.text_tokens += payload.tokens
                self.reported_tokens += payload.tokens
            case ConversationCompacted():
                self._compacted(payload, event.position)
            case TurnImported():
                self.turns += 1
            case ev.SessionSpawned():
                self.children.append(payload.child_session_id)
            case ev.SessionForgotten():
                self.started, self.workspace, self.extensions = False, None, set()
                self.has_images, self.tools, self.answered = False, set(), None
                self.has_system_prompt, self.private_turns = False, {}
                self.text_tokens = self.reported_tokens = self.compacted_at = 0
                self.keyed, self.caches = [], Caches()

    def _cached(self, call: ev.Call, event: Event) -> None:
        if is_clients_compaction(call):
            self.caches = Caches()
        elif event.turn_id and is_conversation(call):
            self.caches.note(call, event.at)
            self.pace.note(call.usage, event.turn_id)

    def _compacted(self, shape: ConversationCompacted, position: int) -> None:
        if self.turn and self.turn.before:
            asked = self.text_tokens - self.turn.before[0]
            text, whole = (max(size - asked, 0) for size in (shape.text_tokens, shape.tokens_after))
            self.turn.before = text, whole, self.turn.before[2] and shape.has_images
        self.text_tokens, self.reported_tokens = shape.text_tokens, shape.tokens_after
        self.has_images, self.compacted_at, self.caches = shape.has_images, position, Caches()
        if shape.cause == "clear":
            self.tools, self.extensions, self.private_turns = set(), set(), {}
            self.answered = None

    def _keyed_call(self, turn_id: str | None, call: ev.Call) -> bool:
        """Whether it belongs to the latest keyed turn."""
        if (keyed := self.keyed_turn(turn_id)) is None:
            return False
        failed = isinstance(call, ev.CallFailed)
        keyed.spoke |= not failed or call.usage.output_tokens > 1
        keyed.failing = isinstance(call, ev.CallFailed) and call.failure != "cancelled"
        return keyed is self.keyed[-1]
