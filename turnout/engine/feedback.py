"""Turns what users say and do into outcomes.

A rating is worth one outcome. What users merely do is worth a quarter, and a rating replaces it.
Silence is worth nothing: an unrated turn is not a good one, and an outage is not a bad answer.
Nor is a passing test that the agent chose itself worth anything, since most wrong patches pass.
"""

from __future__ import annotations

from decimal import Decimal
from typing import Any, NamedTuple

from turnout.events.query import Query
from turnout.events.store import Store
from turnout.journal.journal import Journal
from turnout.patterns.corrections import is_correction
from turnout.patterns.fingerprint import similarity
from turnout.queries.decisions import DECISIONS, find_decision, latest_decision
from turnout.queries.turns import courses
from turnout.routing.chain import ChainResult
from turnout.routing.context import Context
from turnout.routing.session import OpenTurn
from turnout.schemas import arguments, events as ev
from turnout.schemas.catalog import SECOND, Draft, Event, names
from turnout.schemas.errors import InputError, TurnError
from turnout.schemas.learning import (
    Fingerprint,
    OutcomeRecorded,
    OverrideDismissed,
    Prompt,
    Result,
    RouteOverridden,
    TurnRated,
)
from turnout.schemas.money import total

WEAK = 0.25
_AT_ONCE = 120 * SECOND
_SAME_QUESTION = 0.85
_RATINGS = Query(types=names(TurnRated), content=False)


class Rated(NamedTuple):
    turn_id: str
    model: str
    score: float
    unlearned: str | None
    """Why nothing was learned from it."""

    def __str__(self) -> str:
        said = f"Rated {self.model} {self.score:g} on turn {self.turn_id}."
        return (
            f"{said} Routing learns nothing from it: {self.unlearned}." if self.unlearned else said
        )


def rate(journal: Journal, score: float, turn_id: str | None, session: str | None = None) -> Rated:
    """With no turn, the last that the user typed."""
    score = arguments.number(score, "score", most=1)
    rated = []

    def drafts() -> list[Draft]:
        if turn_id is not None:
            decided = find_decision(journal.store, turn_id)
        elif latest := latest_decision(journal.state, journal.user, session):
            decided = latest
        else:
            raise InputError("no turn of yours has been routed yet; give a turn's id to rate that")
        model, cost, answered = _how_it_went(journal.store, decided)
        name, turn = decided.session_id, decided.turn_id or ""
        print_ = decided.content.fingerprint if decided.content else None
        reason = None if answered else "the call failed, and an outage is not a bad answer"
        rated.append(Rated(turn, model, score, reason if print_ else "it has no fingerprint"))
        learned = _outcome("rating", Result(model, score, cost), name, turn, print_)
        return [Draft(TurnRated(score), name, turn), *(learned if answered else ())]

    journal.append(drafts)
    return rated[0]


def _how_it_went(store: Store, decided: Event) -> tuple[str, Decimal | None, bool]:
    [course] = courses(store, [decided])
    model, calls, failed = course.model, course.calls, course.ending == "failed"
    if model is None:
        raise InputError(f"turn {decided.turn_id} found no model, so it has no answer to rate")
    succeeded = any(isinstance(call, ev.CallSucceeded) for call in calls)
    # A user who stopped an answer has seen enough to judge it, but not what all of it would cost.
    stopped = any(getattr(call, "failure", None) == "cancelled" for call in calls)
    costs = [call.cost_usd for call in calls]
    cost = total(costs) if succeeded and not stopped and None not in costs else None
    return model, cost, succeeded or stopped or not (calls or failed)


def _outcome(
    source: Any, result: Result, session: str | None, turn_id: str, print_: Fingerprint | None
) -> list[Draft]:
    if print_ is None:
        return []
    return [Draft(OutcomeRecorded(source, (result,), turn_id), session, None, Prompt(print_))]


def _print_of(store: Store, position: int) -> Fingerprint | None:
    event = store.at(position, DECISIONS)
    print_: Fingerprint | None = event.content.fingerprint if event and event.content else None
    return print_


def _did_not_do(
    signal: str | None, model: str, session: str, turn_id: str, print_: Fingerprint | None
) -> list[Draft]:
    outcome = OutcomeRecorded("asked_again", (Result(model, 0.0, weight=WEAK),), turn_id, signal)
    return [Draft(outcome, session, None, Prompt(print_))] if print_ else []


def from_next_message(
    store: Store, session: str, context: Context, result: ChainResult
) -> list[Draft]:
    """What a new message says of the last answer, if the user has not rated that."""
    last, inputs = context.session.answered, context.inputs
    if last is None or inputs.request_kind != "main" or context.session.role != "main":
        return []
    if inputs.escalation:  # The user said nothing new.
        return []
    if is_correction(context.text.message):
        print_ = _print_of(store, last.decided_at)
        return _did_not_do("corrected", last.model, session, last.id, print_)
    return _asked_again(store, session, context, result, last)


def undone(store: Store, turn_id: str) -> list[Draft]:
    """The user took a turn's edits back. A rating of it still stands."""
    decided = find_decision(store, turn_id)
    session = decided.session_id or ""
    ratings = store.read(_RATINGS, after=decided.position, session=session)
    if any(rating.turn_id == decided.turn_id for rating in ratings):
        return []
    model, _, answered = _how_it_went(store, decided)
    print_ = decided.content.fingerprint if decided.content and answered else None
    return _did_not_do("undone", model, session, turn_id, print_)


def graded(
    store: Store, turn_id: str, score: float, cost: Decimal | None, signal: str
) -> list[Draft]:
    """By the user's own check or a trial. `cost` is that of all the work, its workers' included."""
    decided = find_decision(store, turn_id)
    print_ = decided.content.fingerprint if decided.content else None
    result = Result(_how_it_went(store, decided)[0], score, cost)
    outcome = OutcomeRecorded("rating", (result,), turn_id, signal)
    return [Draft(outcome, decided.session_id, None, Prompt(print_))] if print_ else []


def _asked_again(
    store: Store, session: str, context: Context, result: ChainResult, last: OpenTurn
) -> list[Draft]:
    """The user at once put the same question to another model."""
    winner, print_ = result.winner, context.text.fingerprint
    if not (winner and print_) or last.model == winner.candidate_model:
        return []
    by_user = winner.picked_by_user and not context.inputs.pinned
    if not by_user or not 0 <= context.now - last.lease.renewed_at <= _AT_ONCE:
        return []
    before = _print_of(store, last.decided_at)
    if before is None or similarity(before, print_) < _SAME_QUESTION:
        return []
    return _did_not_do(None, last.model, session, last.id, before)


def answer_suggestion(journal: Journal, session: str, *, accept: bool) -> OpenTurn:
    """`/route override` or `/route ignore`. Returns the turn as it then stands."""
    found = []

    def drafts() -> list[Draft]:
        turn = journal.state.session(session).turn
        if turn is None or turn.suggestion is None:
            raise TurnError("No suggestion is waiting. One lasts until the turn's first call.")
        if not journal.writer.holds(turn.lease):
            raise TurnError("That turn belongs to another process; answer its suggestion there.")
        found.append(turn)
        model, print_ = turn.suggestion.model, _print_of(journal.store, turn.decided_at)
        answer = (
            RouteOverridden(turn.model, model)
            if accept
            else OverrideDismissed(model, turn.suggestion.rule_name)
        )
        source, result = (
            "overridden" if accept else "dismissed",
            Result(model, float(accept), None, WEAK),
        )
        return [
            Draft(answer, session, turn.id),
            *_outcome(source, result, session, turn.id, print_),
        ]

    journal.append(drafts)
    return found[0]
