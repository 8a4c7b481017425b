"""Turns: each one's decision, and what came of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

from msgspec import Struct

from turnout.events.query import CALLS, EVERYTHING, WITHOUT_TEXT, Query
from turnout.events.store import Store
from turnout.queries.decisions import DECISIONS, Decision, find_decision
from turnout.schemas import events as ev
from turnout.schemas.catalog import Event, names
from turnout.schemas.conversation import ConversationCompacted
from turnout.schemas.decision import RouteDecided
from turnout.schemas.imports import TurnImported, is_whole_call
from turnout.schemas.learning import RouteOverridden
from turnout.schemas.messages import Message
from turnout.schemas.money import total

_COMPACTIONS = Query(types=names(ConversationCompacted), content=False)


class Course(Struct):
    """The fold of one turn's events, after its decision."""

    model: str | None
    ending: str | None = None
    retry_of: str | None = None
    keyed: bool = False
    """It may gain calls after the session's next turn has begun."""
    calls: list[ev.Call] = []
    messages: list[Message] = []

    def known_cost(self) -> Decimal | None:
        costs = [call.cost_usd for call in self.calls]
        return None if None in costs and not total(costs) else total(costs)

    def apply(self, event: Event) -> None:
        match payload := event.payload:
            case ev.TurnStarted():
                self.retry_of, self.keyed = payload.retry_of, payload.key is not None
            case TurnImported():
                self.keyed = True
            case RouteOverridden():
                self.model = payload.to_model
            case ev.Call():
                self.calls.append(payload)
            case ev.MessageRecorded() if event.content:
                self.messages.append(event.content)
            case ev.TurnCompleted():
                self.ending = "completed"
            case ev.TurnFailed():
                self.ending = "failed"
            case ev.TurnCancelled():
                self.ending = "interrupted" if payload.reason == "interrupted" else "cancelled"


class TurnSummary(Decision, frozen=True, kw_only=True):
    model: str | None
    """The one that took the turn: the chosen one, unless `/route override` changed it."""
    ending: str | None
    """completed, cancelled, interrupted or failed. None while open, or if it found no model."""
    retry_of: str | None
    calls: int
    cost_usd: Decimal | None
    """Without its workers'. Null when no call had a known price."""
    unpriced_calls: int


class TurnRecord(Struct):
    id: str
    decision: RouteDecided
    model: str | None
    message: str | None
    """None once forgotten."""
    messages: list[Message] = []
    """The answers and tool results that followed."""
    ending: str | None = None
    """completed, cancelled, interrupted or failed. None while open, or if it found no model."""
    retry_of: str | None = None
    cleared: bool = False
    """The conversation has been cleared since, so no model is sent this turn."""


def courses(store: Store, decisions: Sequence[Event], query: Query = WITHOUT_TEXT) -> list[Course]:
    """One for each decision. Each session is read once, from its first of them to its last."""
    by_session: dict[str | None, list[Event]] = defaultdict(list)
    for event in decisions:
        by_session[event.session_id].append(event)
    found: dict[str | None, Course] = {}
    for session, own in by_session.items():
        some = {event.turn_id: Course(event.payload.chosen_model) for event in own}
        positions = [event.position for event in own]
        for event in _through(store, query, session, range(min(positions), max(positions)), some):
            if course := some.get(event.turn_id):
                course.apply(event)
        found |= some
    return [found[event.turn_id] for event in decisions]


def _through(
    store: Store, query: Query, session: str | None, span: range, so_far: dict[str | None, Course]
) -> Iterator[Event]:
    """Up to the next decision. Past it, a cancelled or keyed turn may still report a call."""
    for event in store.read(query, after=span.start, session=session):
        if event.position > span.stop and isinstance(event.payload, RouteDecided):
            if any(course.keyed or course.ending == "cancelled" for course in so_far.values()):
                yield from store.read(CALLS, after=event.position, session=session)
            return
        yield event


def summaries(store: Store, decisions: Sequence[Event]) -> list[TurnSummary]:
    return [
        TurnSummary.of(
            event,
            model=course.model,
            ending=course.ending,
            retry_of=course.retry_of,
            calls=sum(map(is_whole_call, course.calls)),
            cost_usd=course.known_cost(),
            unpriced_calls=sum(call.cost_usd is None for call in course.calls),
        )
        for event, course in zip(decisions, courses(store, decisions), strict=True)
    ]


def recent_turns(store: Store, session_id: str, last: int, before: str | None) -> list[TurnRecord]:
    upto = find_decision(store, before).position - 1 if before else store.head()
    decisions: list[Event] = []
    while len(decisions) < last and (event := store.last(DECISIONS, upto=upto, session=session_id)):
        decisions.append(event)
        upto = event.position - 1
    decisions.reverse()
    since = store.read(_COMPACTIONS, after=upto, session=session_id) if decisions else ()
    cleared_at = max((each.position for each in since if each.payload.cause == "clear"), default=0)
    return [
        TurnRecord(
            event.turn_id or "",
            event.payload,
            course.model,
            event.content.message if event.content else None,
            course.messages,
            course.ending,
            course.retry_of,
            event.position < cleared_at,
        )
        for event, course in zip(decisions, courses(store, decisions, EVERYTHING), strict=True)
    ]
