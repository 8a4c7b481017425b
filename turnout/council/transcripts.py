"""What a seat's own turn left in the log: its answers, their cost, and whether a writer began."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from turnout import Router
from turnout.agent.structured import without_thoughts
from turnout.council.stages import SeatCall
from turnout.council.state import Called, RunState
from turnout.queries.reader import LogReader
from turnout.schemas import events
from turnout.schemas.catalog import Event
from turnout.schemas.councils import MemberAnswered
from turnout.schemas.money import total
from turnout.schemas.policy import provider_of

_ENDINGS = (events.TurnCompleted, events.TurnFailed, events.TurnCancelled)


def answers_of(log: LogReader, turn_id: str) -> list[str]:
    """What the model said in a turn, without its thoughts: two texts, if it was asked again."""
    decided = log.decision(turn_id)
    found = []
    for event in log.events(session=decided.session_id, after=decided.position):
        if event.turn_id == turn_id:
            if isinstance(event.payload, _ENDINGS):
                break
            found.append(event)
    return [text for _, _, text in _answers(found)]


def _answers(turn: Iterable[Event]) -> Iterator[tuple[Event, events.Call, str]]:
    """The scrap that a failed call leaves is no answer, nor is a remark before a tool's use."""
    call = None
    for event in turn:
        if isinstance(made := event.payload, events.Call):
            call = made
        elif isinstance(made, events.MessageRecorded) and made.role == "assistant":
            text = without_thoughts(event.content.text) if event.content else ""
            if isinstance(call, events.CallSucceeded) and text.strip() and not made.tools:
                yield event, call, text


def _own(log: LogReader, called: Called) -> Iterator[Event]:
    """The events of a call's turn and of those that took it over. A session may hold others."""
    turns: set[str | None] = set()
    for event in log.events(session=called.session, after=called.position):
        started, is_first = event.payload, not turns and event.writer == called.writer
        if isinstance(started, events.TurnStarted) and (is_first or started.retry_of in turns):
            turns.add(event.turn_id)
        if event.turn_id in turns:
            yield event


def recover(log: LogReader, run: RunState, call: SeatCall) -> MemberAnswered | None:
    """The answer of a call that was paid for, if its owner died before telling the council."""
    own = list(_own(log, run.calling[call.key]))
    if not (answers := list(_answers(own))):
        return None
    made = [event.payload for event in own if isinstance(event.payload, events.Call)]
    costs = [each.cost_usd for each in made]
    (event, last, _), limit = answers[-1], run.plan.max_output_tokens
    return MemberAnswered(
        *call.key,
        last.model,
        cut_off=limit is not None and last.usage.output_tokens >= limit,
        turn_id=event.turn_id,
        tokens=sum(each.usage.total_tokens for each in made),
        cost_usd=None if None in costs else total(costs),
        project=run.plan.project,
        asked_again=len(answers) > 1,
    )


def writer_began(router: Router, run: RunState) -> bool:
    """Whether a single turn went to a CLI that may write in the checkout. Seats never do."""
    if run.plan.protocol != "turn" or run.plan.work:
        return False
    providers = router.policy().resolved.providers
    models = (
        router.log.decision(event.turn_id).chosen_model or ""
        for called in run.called
        for event in _own(router.log, called)
        if isinstance(event.payload, events.TurnStarted)
    )
    used = (providers.get(provider_of(model)) for model in models)
    return any(provider.allow_writes for provider in used if provider)
