"""Slash commands. Each is one row of `COMMANDS`."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from rich.console import Group, RenderableType

from turnout.engine import feedback
from turnout.engine.hot_reload import LivePolicy
from turnout.journal.journal import Journal
from turnout.policy.workspaces import applying
from turnout.queries.cost import session_spend
from turnout.queries.decisions import DECISIONS, Decision
from turnout.queries.selection import EVERYONE
from turnout.queries.sessions import top_level
from turnout.routing import notices
from turnout.schemas import advice
from turnout.schemas.arguments import parse_score
from turnout.schemas.catalog import Draft, moment
from turnout.schemas.errors import InputError, PolicyError
from turnout.schemas.events import StickyChanged
from turnout.schemas.text import until
from turnout.views import policy as policy_view, tables
from turnout.views.style import plain, text
from turnout.views.trace import trace

Reply = str | RenderableType


class Typed(NamedTuple):
    """A command's words, and where they were typed."""

    words: list[str]
    session_id: str
    journal: Journal
    policy: LivePolicy


class Command(NamedTuple):
    usage: str
    help: str
    run: Callable[[Typed], Reply | None]
    """Returns None when the arguments are wrong."""


def run(line: str, session_id: str, journal: Journal, policy: LivePolicy, width: int) -> str | None:
    """Call it with the journal held."""
    name, *words = line.split()
    command = COMMANDS.get(name.lower())
    if command is None:
        return None
    policy.sync()
    if (reply := command.run(Typed(words, session_id, journal, policy))) is None:
        raise InputError(f"Usage: {name} {command.usage}".rstrip())
    return plain(reply, width)


def _model(typed: Typed) -> Reply | None:
    words, session_id, journal, policy = typed
    if words in ([], ["show"]):
        return _show_model(journal, session_id)
    if len(words) > 1:
        return None
    model = None if words == ["-"] else policy.naming.require(words[0].removeprefix("@"))
    journal.append(lambda: [Draft(StickyChanged(model), session_id)])
    if journal.running_turn(session_id):
        reply = notices.swap_pending(model)
    elif model is None:
        reply = "Sticky model cleared. The policy chooses again."
    else:
        reply = f"Sticky model: {model}. Rules are off until `{advice.words().unstick}`."
    for status in policy.models(model):
        if status.id == model and status.status in ("not_configured", "unavailable"):
            reply += f"\nIt cannot be used right now: {status.cause}{until(status.until)}."
    return reply


def _show_model(journal: Journal, session_id: str) -> Reply:
    state = journal.state.session(session_id)
    lines = [f"Sticky model: {state.sticky}" if state.sticky else "No sticky model is set."]
    if state.turn:
        lines.append(f"The open turn is locked to {state.turn.model}.")
        if state.swap_pending:
            lines[0] = notices.swap_pending(state.sticky)
    last = journal.store.last(DECISIONS, session=session_id)
    why = trace(Decision.of(last)) if last else "No turn has been routed yet."
    return Group(*map(text, lines), "", why)


def _rules(typed: Typed) -> Reply | None:
    words, session_id, journal, policy = typed
    if words in ([], ["show"]):
        workspace = journal.state.session(session_id).workspace
        banner = [text(notices.policy_broken(policy.errors), "\n")] if policy.errors else []
        return Group(*banner, policy_view.rules(applying(policy.book.policy, workspace)))
    if words == ["check"]:
        try:
            checked = policy.file.check(moment(journal.clock.now()).date())
        except PolicyError as error:
            return f"{error}\nThe last known good policy stays in force."
        return policy_view.verdict(policy.file.name, *checked)
    if words == ["reload"]:
        policy.refresh(journal.clock.now(), force=True)
        if policy.errors:
            return notices.policy_broken(policy.errors)
        return f"Reloaded {policy.file.name} (revision {policy.book.revision})."
    return None


def _cost(typed: Typed) -> Reply | None:
    report = session_spend(typed.journal.state, typed.session_id)
    return None if typed.words else tables.cost(report, f"Session {typed.session_id}")


def _history(typed: Typed) -> Reply | None:
    if typed.words not in ([], ["--include-workers"]):
        return None
    state = typed.journal.state
    found = top_level(state, EVERYONE, state.position, None, children=bool(typed.words))
    return tables.history(list(islice(found, 20)))


def _route(typed: Typed) -> Reply | None:
    if typed.words not in (["override"], ["ignore"]):
        return None
    accept = typed.words == ["override"]
    turn = feedback.answer_suggestion(typed.journal, typed.session_id, accept=accept)
    return f"This turn now uses {turn.model}." if accept else f"Dismissed. Keeping {turn.model}."


def _rate(typed: Typed) -> Reply | None:
    if len(typed.words) not in (1, 2):
        return None
    score, turn = parse_score(typed.words[0]), typed.words[1] if typed.words[1:] else None
    return str(feedback.rate(typed.journal, score, turn, typed.session_id))


COMMANDS = {
    "/model": Command("NAME | - | show", "Set or clear the sticky model, or see why", _model),
    "/rules": Command("check | show | reload", "Check, list or reload the policy", _rules),
    "/route": Command("override | ignore", "Take or decline a suggested model", _route),
    "/rate": Command("0..1 | good | bad [TURN]", "Score the last answer", _rate),
    "/cost": Command("", "This session's spend by model and role", _cost),
    "/history": Command("[--include-workers]", "Recent sessions", _history),
}
