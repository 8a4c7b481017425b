"""The same calls billed twice: as they were, and to the models that the other policy chose."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from decimal import Decimal

from msgspec import Struct, field
from msgspec.structs import replace

from turnout.analysis.rebilling import Real, assumed_cost, cost_at, recached
from turnout.analysis.report.facts import listed_facts
from turnout.analysis.whatif.results import Change, Move, WhatIf
from turnout.routing.caching import Caches, is_clients_compaction
from turnout.routing.session import KEYED_TURNS
from turnout.schemas import events as ev
from turnout.schemas.catalog import DAY, Event
from turnout.schemas.imports import CallImported
from turnout.schemas.models import Model
from turnout.schemas.money import EXACT, NOTHING, ZERO, Price, Usage, total

MAX_LISTED = 1000


class TurnInBoth(Struct):
    real: str | None
    other: str | None
    real_facts: Model
    prompt_tokens: int
    at: int
    position: int
    change: Change | None = None
    move: Move | None = None
    called: bool = False
    is_too_long: bool = False
    assumed: list[Usage] = []
    """The calls that its messages imply, for a turn that reports none."""


class _SessionInBoth(Struct):
    turns: dict[str | None, TurnInBoth] = {}
    """The latest few, since a client's turns may overlap."""
    real: Caches = field(default_factory=Caches)
    other: Caches = field(default_factory=Caches)


class Bills:
    """`facts` gives a model's under the other policy. With `everything`, no call is left out."""

    def __init__(self, facts: Callable[[str], Model], *, everything: bool) -> None:
        self._facts, self._everything = facts, everything
        self._sessions: dict[str | None, _SessionInBoth] = {}
        self._before = self._after = NOTHING
        self._knock_on, self._without_calls, self._caching = ZERO, 0, False
        self._too_long = 0
        self._largest: list[tuple[Decimal, int, Change]] = []

    def begin(self, decision: Event, turn: TurnInBoth) -> None:
        session = self._sessions.setdefault(decision.session_id, _SessionInBoth())
        if session.turns:
            self._assume_calls(session, next(reversed(session.turns.values())))
        if len(session.turns) >= KEYED_TURNS:
            self._list(session.turns.pop(next(iter(session.turns))))
        session.turns[decision.turn_id] = turn

    def said(self, event: Event) -> None:
        session, message = self._sessions.get(event.session_id), event.payload
        if session and (turn := session.turns.get(event.turn_id)):
            if message.role == "assistant":
                turn.assumed.append(Usage(turn.prompt_tokens, message.tokens))
            turn.prompt_tokens += message.tokens

    def called(self, event: Event) -> ev.Call:
        """The call as the other history has it."""
        call: ev.Call = event.payload
        session, other = self._sessions.get(event.session_id), call
        turn = session.turns.get(event.turn_id) if session else None
        if isinstance(call, CallImported) and call.after_compaction:
            self.compacted(event.session_id)
        if session and turn:
            turn.called = True
            other = self._rebilled(session, turn, call, event.at)
        elif session and call.role == "compaction":  # It stays on the warm model.
            other = self._rebilled(session, next(reversed(session.turns.values())), call, event.at)
        if is_clients_compaction(call):
            self.compacted(event.session_id)
        if turn or self._everything:
            self._count(turn, call.cost_usd, other.cost_usd)
        return other

    def compacted(self, session_id: str | None) -> None:
        if session := self._sessions.get(session_id):
            session.real, session.other = Caches(), Caches()

    def close(self, report: WhatIf) -> None:
        for session in self._sessions.values():
            for turn in session.turns.values():
                self._assume_calls(session, turn)
                self._list(turn)
        report.spend_before_usd, report.spend_after_usd = self._before.usd, self._after.usd
        report.unpriced_calls_before = self._before.unpriced_calls
        report.unpriced_calls_after = self._after.unpriced_calls
        report.turns_without_calls, report.knock_on_usd = self._without_calls, self._knock_on
        report.turns_too_long = self._too_long
        report.changes = [change for *_, change in sorted(self._largest, key=lambda e: -e[1])]

    def _rebilled(
        self, session: _SessionInBoth, turn: TurnInBoth, call: ev.Call, at: int
    ) -> ev.Call:
        was_warm = session.real.warm(call.model, turn.real_facts, at)
        session.real.note(call, at)
        self._caching |= call.usage.cached_tokens > 0
        if turn.other is None:
            return replace(call, usage=Usage(), cost_usd=ZERO)
        model = call.model if turn.other == turn.real else turn.other
        facts = self._facts(model)
        counter = facts if model == call.model else self._counter(call.model, turn.real_facts, at)
        real = Real(call, at, counter, was_warm)
        moved = recached(real, model, facts, session.other, caching=self._caching)
        window = facts.input_window
        if window and model != call.model and moved.usage.prompt_tokens > window:
            self._too_long += not turn.is_too_long
            turn.is_too_long = True
        # An imported call has the price of its own day, which no policy states.
        settled = isinstance(call, CallImported) and call.cost_usd is not None
        if moved is call and (settled or _same_price(facts.price, turn.real_facts.price)):
            return call
        if not moved.usage.total_tokens:  # The host gave a cost and no tokens, or the call failed.
            cost = call.cost_usd if moved is call or not call.cost_usd else None
            return replace(moved, cost_usd=cost)
        return replace(moved, cost_usd=cost_at(facts.price, moved, at))

    def _counter(self, model: str, recorded: Model, at: int) -> Model:
        """The first release recorded nothing of tokenizers."""
        usual = Model().characters_per_token
        for facts in (recorded, self._facts(model)):
            if facts.characters_per_token != usual:
                return facts
        return listed_facts(model, at // DAY)

    def _assume_calls(self, session: _SessionInBoth, turn: TurnInBoth) -> None:
        if turn.called:
            return
        turn.called = True
        self._without_calls += 1
        for usage in turn.assumed or [Usage(turn.prompt_tokens)]:
            before: Decimal | None = ZERO
            after: Decimal | None = ZERO
            if real := turn.real:
                before = assumed_cost(session.real, real, turn.real_facts, usage, turn.at)
            if other := turn.other:
                after = assumed_cost(session.other, other, self._facts(other), usage, turn.at)
            self._count(turn, before, after)

    def _count(
        self, turn: TurnInBoth | None, before: Decimal | None, after: Decimal | None
    ) -> None:
        self._before, self._after = self._before.plus(before), self._after.plus(after)
        if turn and turn.change and turn.move:
            for each in (turn.change, turn.move):
                each.cost_before_usd = _plus(each.cost_before_usd, before)
                each.cost_after_usd = _plus(each.cost_after_usd, after)
        elif before is not None and after is not None:
            self._knock_on = total([self._knock_on, EXACT.subtract(after, before)])

    def _list(self, turn: TurnInBoth) -> None:
        if turn.change:
            entry = turn.change.weight, -turn.position, turn.change
            keep = heapq.heappush if len(self._largest) < MAX_LISTED else heapq.heappushpop
            keep(self._largest, entry)


def _plus(amount: Decimal | None, more: Decimal | None) -> Decimal | None:
    return None if amount is None or more is None else EXACT.add(amount, more)


def _same_price(one: Price | None, other: Price | None) -> bool:
    """By its standard rates, since the first release recorded no others."""
    rates = [
        each and (each.input, each.output, each.cached, each.cache_write) for each in (one, other)
    ]
    return rates[0] == rates[1]
