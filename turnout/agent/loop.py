"""The turn loop: from a routed turn to its answer, on one locked model."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from turnout import CallError, Message, NoModelAvailable, Turn, TurnoutError
from turnout.adapters.base import Request
from turnout.adapters.pool import Pool
from turnout.adapters.portable import portable
from turnout.agent.calls import Caller
from turnout.agent.progress import Answer, Listener, Notice, Routed, tell
from turnout.agent.structured import Shape
from turnout.agent.threads import off_loop
from turnout.schemas.policy import Effort

_RENEW_SECONDS = 240
_THE_PROVIDERS_FAULT = ("rate_limit", "server_error", "network", "timeout", "auth", "billing")
_PICKED_BY_USER = ("PER_MESSAGE_OVERRIDE", "MANUAL_STICKY")


class Brief(NamedTuple):
    """What stays the same for every call of a turn."""

    system: str
    shape: Shape | None
    effort: Effort | None
    max_output_tokens: int | None


class Loop:
    """Runs one message. If its model fails before saying anything, a linked turn takes over."""

    turn: Turn
    caller: Caller

    def __init__(self, pool: Pool, brief: Brief, listener: Listener | None) -> None:
        self._pool, self._brief, self._listener = pool, brief, listener
        self._history: list[Message] = []
        self._notices: list[str] = []

    async def run(self, begin: Callable[[], Turn]) -> Answer:
        keeping = asyncio.create_task(self._keep_lease())
        try:
            await off_loop(self._open, begin)
            while True:
                try:
                    answer = await self._converse()
                    break
                except CallError as error:
                    await self._hand_over(error)
            await off_loop(self.turn.end)
            return answer
        except BaseException as error:
            if hasattr(self, "turn"):
                with suppress(TurnoutError):
                    await off_loop(
                        self.turn.fail if isinstance(error, Exception) else self.turn.cancel
                    )
            raise
        finally:
            keeping.cancel()

    def _open(self, begin: Callable[[], Turn]) -> None:
        # Set in the thread, so that a turn which began just as we were cancelled is still closed.
        self.turn = begin()
        self._history = self.turn.session.messages(as_typed=True)

    async def _converse(self) -> Answer:
        turn, brief = self.turn, self._brief
        self._notices += turn.notices
        await tell(self._listener, Routed(turn))
        self.caller = Caller(turn, self._pool.get(turn.provider), self._pool.env, self._listener)
        reply = await self.caller.call(self._request())
        text = reply.message.text
        data, problem = brief.shape.read(text) if brief.shape else (None, None)
        return Answer(
            text=text,
            data=data,
            schema_error=problem,
            stop=reply.stop,
            model=turn.model,
            turn_id=turn.id,
            session_id=turn.session.id,
            usage=self.caller.usage,
            cost_usd=self.caller.cost,
            notices=self._notices,
        )

    def _request(self) -> Request:
        turn, brief = self.turn, self._brief
        recorded = [message.text for message in self._history if message.role == "system"]
        return Request(
            model=turn.model,
            facts=turn.facts,
            messages=portable(self._history, turn.model, turn.facts),
            system="\n\n".join(filter(None, [brief.system, *recorded])),
            output_schema=brief.shape.schema if brief.shape else None,
            max_output_tokens=brief.max_output_tokens,
            effort=brief.effort,
            workspace=turn.session.workspace,
        )

    async def _hand_over(self, error: CallError) -> None:
        winner = self.turn.decision.winner
        picked = winner is None or winner.policy in _PICKED_BY_USER
        picked = picked or self.turn.model != self.turn.decision.chosen_model
        if picked or self.caller.has_spoken or error.failure not in _THE_PROVIDERS_FAULT:
            raise error
        try:
            await off_loop(self._open, self.turn.retry)
        except NoModelAvailable:
            raise error from None
        self._notices.append(f"{error} Trying {self.turn.model} instead.")
        await tell(self._listener, Notice(self._notices[-1]))

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_SECONDS)
            with suppress(TurnoutError):
                await off_loop(self.turn.renew)
