"""The fold that a report is read from: each user's days, and the sessions that are under way."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal, localcontext
from functools import partial
from operator import add

from msgspec import Struct, field

from turnout.analysis.report.facts import ModelFacts
from turnout.analysis.report.results import CallRecord
from turnout.analysis.report.sums import Moved, Sum, Sums, SwitchKey, Work, WorkKey, cell
from turnout.analysis.report.threads import Choice, Judged, Thread
from turnout.events.query import CALLS, Query
from turnout.events.store import Store
from turnout.queries.selection import EVERYONE, Selection
from turnout.schemas import events as ev
from turnout.schemas.catalog import DAY, Event, names
from turnout.schemas.conversation import ConversationCompacted
from turnout.schemas.costs import CostLine
from turnout.schemas.decision import RouteDecided
from turnout.schemas.imports import CallImported, ModelDescribed
from turnout.schemas.money import EXACT, ZERO, Price, rates_of

_QUERY = Query(
    types=(
        *names(
            ev.SessionStarted, RouteDecided, ev.PolicyLoaded, ModelDescribed, ConversationCompacted
        ),
        *(CALLS.types or ()),
    ),
    content=names(ev.SessionStarted),
)
_THREADS = 1024
_HELPERS = ("subagent", "worker")
_BAND, _FIRST_BAND = 20_000, 2
NO_PROJECT = "(no folder)"
_SMALLEST = Decimal("1e-12")


class Ledger(Struct):
    position: int = 0
    days: dict[tuple[str, int], Sums] = {}
    models: ModelFacts = field(default_factory=ModelFacts)
    threads: dict[str, Thread] = {}
    """The most recently active. Any other is folded again from its own events if it goes on."""

    def catch_up(self, store: Store, head: int, selection: Selection = EVERYONE) -> None:
        with localcontext(EXACT):
            for event in store.read(_QUERY, after=self.position, upto=head):
                self.models.apply(event)
                if event.session_id is not None:
                    self._apply(store, event, event.session_id, selection)
        self.position = head

    def _apply(self, store: Store, event: Event, name: str, selection: Selection) -> None:
        thread = self.threads.pop(name, None)
        if thread is None:
            thread = Thread()
            for earlier in store.read(_QUERY, upto=event.position - 1, session=name):
                thread.apply(earlier, self.models)
            if len(self.threads) >= _THREADS:
                del self.threads[next(iter(self.threads))]
        self.threads[name] = thread
        found = thread.apply(event, self.models)
        if found is None or not selection.has(event):
            return
        day = cell(self.days, (event.user, event.at // DAY), Sums)
        if isinstance(found, Choice):
            _count_turn(day, found, event)
        else:
            self._count_call(day, thread, found, event)
            self._count_waste(day, thread, found, event, name)

    def _count_call(self, day: Sums, thread: Thread, judged: Judged, event: Event) -> None:
        call: ev.Call = event.payload
        line, cost, at = CostLine.of(call), call.cost_usd, event.at
        whose = call.model, call.role
        cell(day.lines, whose, partial(CostLine, *whose)).add(line)
        cell(day.projects, thread.workspace or NO_PROJECT, Sum).add(line.calls, cost, at)
        cell(day.rules, judged.choice.by, Sum).add(line.calls, cost, at)
        if cost:
            band = None if call.is_sum else max(call.usage.prompt_tokens // _BAND, _FIRST_BAND)
            key = WorkKey(call.model, thread.client, call.service_tier, band)
            work = Work(line.calls, cost, call.usage, call.cache_write_1h_tokens)
            if judged.choice.is_default:
                cell(day.defaults, key, Work).merge(work)
            if call.role in _HELPERS:
                cell(day.helpers, key, Work).merge(work)
            parts = _token_costs(call, cost, self.models.of(call, at).price, at)
            day.token_costs = tuple(map(add, day.token_costs, parts))
            planned = thread.subscription or isinstance(call, CallImported)
            if planned or self.models.is_cli(call.model):
                day.at_api_prices += cost
        if judged.baseline:
            choice, baseline = judged.baseline
            moved = cell(day.moved, (choice.by, choice.picked_by_user), Moved)
            moved.merge(Moved(0, cost or ZERO, baseline))
        elif (choice := judged.choice).baseline not in (
            None,
            call.model,
        ) and call.usage.total_tokens:
            cell(day.moved, (choice.by, choice.picked_by_user), Moved).unpriced_calls += 1

    def _count_waste(
        self, day: Sums, thread: Thread, judged: Judged, event: Event, name: str
    ) -> None:
        if miss := judged.miss:
            cell(day.misses, (miss.cause, name), Sum).add(1, miss.lost_usd, event.at)
        if judged.sheddable_usd:
            cell(day.sheddable, (thread.client, name), Sum).add(1, judged.sheddable_usd, event.at)
        for switch, before, after in judged.losses:
            if before != after:
                choice = switch.choice
                key = SwitchKey(
                    choice.by, choice.rule_name, switch.from_model, switch.to_model, name
                )
                its_day = cell(self.days, (event.user, switch.at // DAY), Sums)
                losing = bool(after) - bool(before)
                cell(its_day.switches, key, Sum).add(losing, after - before, switch.at)


def _count_turn(day: Sums, choice: Choice, event: Event) -> None:
    model = event.payload.chosen_model
    day.turns += 1
    if choice.baseline not in (None, model):
        cell(day.moved, (choice.by, choice.picked_by_user), Moved).turns += 1
    if choice.failed_over_from and model:
        cell(day.failovers, (choice.failed_over_from, model), Sum).add(1, ZERO, event.at)


def _token_costs(call: ev.Call, cost: Decimal, price: Price | None, at: int) -> list[Decimal]:
    """A cost that the provider stated is divided as the listed rates would divide it."""
    usage = call.usage
    if price is None:
        return [ZERO, ZERO, ZERO, ZERO, cost]
    parts = rates_of(price, usage, call.terms(at)).parts(usage, call.cache_write_1h_tokens)
    if (listed := sum(parts)) == cost:
        return [*parts, ZERO]
    if not listed:
        return [ZERO, ZERO, ZERO, ZERO, cost]
    scaled = [(part * cost / listed).quantize(_SMALLEST) for part in parts]
    scaled[scaled.index(max(scaled))] += cost - sum(scaled)
    return [*scaled, ZERO]


def session_calls(store: Store, ledger: Ledger, session: str) -> Iterator[CallRecord]:
    thread = Thread()
    for event in store.read(_QUERY, upto=ledger.position, session=session):
        with localcontext(EXACT):
            judged = thread.apply(event, ledger.models)
        if isinstance(judged, Judged):
            call: ev.Call = event.payload
            yield CallRecord(
                event.position,
                event.timestamp,
                event.turn_id,
                call.model,
                call.role,
                call.usage,
                call.cost_usd,
                call.failure if isinstance(call, ev.CallFailed) else None,
                judged.miss.lost_usd if judged.miss else None,
                judged.after_compaction,
            )
