"""One seat's call: an ordinary turn in a child session, pinned to the seat's model."""

from __future__ import annotations

import time
from functools import partial
from typing import Any, cast

from turnout import Router, Session, Turn
from turnout.adapters.pool import AdapterPool
from turnout.agent.brief import Brief
from turnout.agent.loop import Loop
from turnout.agent.structured import without_thoughts
from turnout.council.stages import SeatCall
from turnout.council.state import NO_ANSWER, RunState
from turnout.council.work import seated
from turnout.schemas.councils import ROUTED, Material, MemberAnswered
from turnout.schemas.decision import NoModelAvailable
from turnout.schemas.errors import LogError, TurnoutError
from turnout.schemas.tokens import estimate_tokens

Ended = tuple[MemberAnswered, str | None]
"""With the cause, if it failed."""


def _preamble(material: Material, call: SeatCall) -> str:
    """What comes before the question. The files come first, since every call shares them."""
    parts = [
        f'<file name="{file.name}">\n{file.text if file.is_diff else _numbered(file.text)}\n</file>'
        for file in material.files
    ]
    if material.left_out:
        parts.append("Not shown: " + ", ".join(each.name for each in material.left_out[:20]))
    if material.context:
        parts.append("From earlier in this project:\n" + "\n\n".join(material.context))
    stances = (
        f"Take the view of the {name}. {material.personas[name]}" for name in call.seat.personas
    )
    return "\n\n".join([*parts, *stances])


def _numbered(text: str) -> str:
    lines = text.removesuffix("\n").split("\n")
    return "\n".join(f"{number}| {line}" for number, line in enumerate(lines, 1))


async def make_call(
    router: Router, pool: AdapterPool, run: RunState, call: SeatCall, prompt: str, session_id: str
) -> Ended:
    plan, started = run.plan, time.monotonic()
    preamble, routed = _preamble(run.material, call), call.seat.model == ROUTED
    if plan.session and preamble:
        # A conversation keeps its messages, and a follow-up needs the files.
        prompt, preamble = f"{prompt}\n\n{preamble}", ""
    unread: list[str] = []

    def unreadable(text: str) -> str | None:
        answer = without_thoughts(text)
        if problem := call.form.unreadable(answer) if call.form else None:
            unread.append(answer)
        return problem

    brief = Brief(
        preamble=preamble,
        wished_schema=call.form.schema if call.form else None,
        unreadable=unreadable,
        read_only=not routed,
        effort=cast(Any, plan.effort),
        max_output_tokens=plan.max_output_tokens,
        cache=plan.session is not None,
    )

    def begin(session: Session) -> Turn:
        return session.begin_turn(
            prompt,
            overhead_tokens=estimate_tokens(preamble),
            pin=None if routed else call.seat.model,
        )

    loop, cause, cut_off = Loop(pool, brief, None), None, False
    try:
        async with seated(router, run, session_id, brief) as (session, loop.brief):
            answer = await loop.run(partial(begin, session))
        cut_off = answer.stop == "max_tokens"
        cause = None if without_thoughts(answer.text).strip() else NO_ANSWER
        if answer.stop == "max_steps" and plan.work:
            cause = "it reached its limit of model calls"
        if answer.stop == "refusal" and not routed:
            cause = "it refused to answer"
    except LogError:
        raise
    except NoModelAvailable as error:
        cause = "; ".join(
            entry.reason for entry in error.decision.chain if entry.verdict == "rejected"
        )
    except TurnoutError as error:
        cause = str(error)
    if any(map(str.strip, unread)):
        cause = None  # Whatever came of asking again, the first answer is there to be heard.
    ended = MemberAnswered(
        *call.key,
        model=loop.turn.model if loop.turns else call.seat.model,
        failed=cause is not None,
        cut_off=cut_off,
        turn_id=loop.turn.id if loop.turns else None,
        tokens=loop.usage.total_tokens,
        cost_usd=loop.cost,
        seconds=round(time.monotonic() - started, 3),
        project=plan.project,
        asked_again=bool(unread),
        unmet=tuple(loop.unmet),
    )
    return ended, cause
