"""Answers read from the log: sessions, turns and spend."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from itertools import chain

from msgspec import Struct

from turnout.engine.identity import label
from turnout.engine.journal import Journal
from turnout.events.store import Query, Store
from turnout.routing.spend import Total
from turnout.schemas import events as ev
from turnout.schemas.catalog import Event, moment, names
from turnout.schemas.decision import RouteDecided
from turnout.schemas.delegation import DelegateStarted
from turnout.schemas.errors import InputError, did_you_mean
from turnout.schemas.money import ZERO, Usage, total

DECISIONS = Query(types=names(RouteDecided))
DECISIONS_ALONE = Query(types=names(RouteDecided), content=False)
_DELEGATIONS = Query(types=names(DelegateStarted))
CALLS = Query(types=names(ev.CallSucceeded, ev.CallFailed), content=False)


class SessionSummary(Struct):
    id: str
    user: str
    role: str
    workspace: str | None
    last_active: datetime
    turns: int
    sticky: str | None
    last_model: str | None
    last_message: str | None
    cost_usd: Decimal
    """With its children's."""
    unpriced_calls: int
    children: list[SessionSummary]


class CostLine(Struct):
    model: str
    role: str
    calls: int = 0
    failed_calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    cached_tokens: int = 0
    cache_write_tokens: int = 0
    cost_usd: Decimal | None = None
    """Null when no call had a known price."""
    unpriced_calls: int = 0
    estimated_calls: int = 0


class Share(Struct):
    session_id: str
    tool_use_id: str | None
    models: list[str]
    turns: int
    cost_usd: Decimal
    unpriced_calls: int


class CostReport(Struct):
    total_usd: Decimal
    unpriced_calls: int
    models: list[CostLine]
    planner: Share | None = None
    """For a session that delegated: its own part, and below, each worker's."""
    workers: list[Share] = []


def family(journal: Journal, session_id: str) -> list[str]:
    """A session and all its descendants."""
    if not journal.session(label(session_id, "a session id")).position:
        hint = did_you_mean(session_id, journal.store.sessions()[:1000])
        raise InputError(f'no session "{session_id}"{hint}; `turnout history` lists them')
    found = [session_id]
    for name in found:
        found += journal.session(name).children
    return found


def family_cost(journal: Journal, session_id: str) -> Total:
    costs = [journal.session(name).cost for name in family(journal, session_id)]
    return Total(total(c.usd for c in costs), sum(c.unpriced_calls for c in costs))


def find_decision(store: Store, turn: str | None, session: str | None = None) -> Event:
    """By its turn's id or the start of it; with none, the latest."""
    if turn is None:
        event = store.last(DECISIONS, session=session and label(session, "a session id"))
        if event is None:
            raise InputError('no turn has been routed yet; try `turnout route "hello"`')
        return event
    found = store.decisions(turn) if turn.isprintable() else []
    if len(found) != 1:
        problem = f'more than one turn starts with "{turn}"' if found else f'no turn "{turn}"'
        raise InputError(f"{problem}; `turnout history SESSION` lists a session's turns")
    for event in store.read(DECISIONS, after=found[0] - 1, upto=found[0]):
        return event
    raise InputError(f'turn "{turn}" was recorded by a later release; upgrade Turnout')


def history(journal: Journal, limit: int, *, children: bool) -> list[SessionSummary]:
    """Top-level sessions, the most recently active first."""
    found: list[SessionSummary] = []
    for name in journal.store.sessions():
        state = journal.session(name)
        if state.position and state.parent is None:
            found.append(_summary(journal, name, children))
        if len(found) >= limit:
            break
    return found


def _summary(journal: Journal, name: str, children: bool) -> SessionSummary:
    state, cost = journal.session(name), family_cost(journal, name)
    decided = journal.store.last(DECISIONS, session=name)
    return SessionSummary(
        id=name,
        user=state.user,
        role=state.role,
        workspace=state.workspace,
        last_active=moment(state.active_at),
        turns=state.turns,
        sticky=state.sticky,
        last_model=decided.payload.chosen_model if decided else None,
        last_message=decided.content.message[:200] if decided and decided.content else None,
        cost_usd=cost.usd,
        unpriced_calls=cost.unpriced_calls,
        children=[_summary(journal, child, True) for child in state.children] if children else [],
    )


def calls(journal: Journal, session_id: str | None) -> Iterator[Event]:
    if session_id is None:
        return journal.store.read(CALLS)
    members = family(journal, session_id)
    return chain.from_iterable(journal.store.read(CALLS, session=name) for name in members)


def cost(
    journal: Journal, session_id: str | None = None, *, since: int = 0, user: str | None = None
) -> CostReport:
    lines: dict[tuple[str, str], CostLine] = {}
    for event in calls(journal, session_id):
        call = event.payload
        if isinstance(call, ev.Call) and event.at >= since and user in (None, event.user):
            key = (call.model, call.role)
            _add(lines.get(key) or lines.setdefault(key, CostLine(*key)), call)
    for line in lines.values():
        if line.unpriced_calls and not line.cost_usd:
            line.cost_usd = None
    ranked = sorted(lines.values(), key=lambda line: (-(line.cost_usd or ZERO), line.model))
    usd = total(line.cost_usd for line in ranked)
    report = CostReport(usd, sum(line.unpriced_calls for line in ranked), ranked)
    if session_id is not None and not since:
        started = [event.payload for event in journal.store.read(_DELEGATIONS, session=session_id)]
        report.workers = [_share(journal, s.worker_session_id, s.tool_use_id) for s in started]
        report.planner = _share(journal, session_id, None) if started else None
    return report


def _share(journal: Journal, name: str, tool_use_id: str | None) -> Share:
    state = journal.session(name)
    models = dict.fromkeys(event.payload.model for event in journal.store.read(CALLS, session=name))
    return Share(
        name, tool_use_id, [*models], state.turns, state.cost.usd, state.cost.unpriced_calls
    )


def _add(line: CostLine, call: ev.Call) -> None:
    line.calls += 1
    line.failed_calls += isinstance(call, ev.CallFailed)
    line.estimated_calls += call.estimated
    for field in Usage.__struct_fields__:
        setattr(line, field, getattr(line, field) + getattr(call.usage, field))
    if call.cost_usd is None:
        line.unpriced_calls += 1
    else:
        line.cost_usd = total([line.cost_usd, call.cost_usd])


def latest(journal: Journal, workspace: str) -> str:
    """The user's most recent conversation in this folder."""
    for name in journal.store.sessions():
        state = journal.session(name)
        if (state.role, state.user, state.workspace) == ("main", journal.user, workspace) and (
            state.turns or state.sticky
        ):
            return name
    raise InputError(f"no session to resume in {workspace}; `turnout history` lists the others")
