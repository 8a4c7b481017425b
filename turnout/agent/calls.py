"""One model call of a turn, recorded once however it ends."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import aclosing, suppress
from decimal import Decimal
from typing import Any

from msgspec.structs import asdict, replace

from turnout import CallError, Message, Text, Turn, TurnError, Usage, estimate_tokens
from turnout.adapters.base import Adapter, Reply, Request, TextDelta
from turnout.adapters.retrying import with_retries
from turnout.agent.progress import Listener, Notice, tell
from turnout.agent.threads import off_loop
from turnout.schemas.policy import Effort
from turnout.schemas.secrets import mask
from turnout.schemas.tokens import message_tokens

_USUAL_OUTPUT = 32_000
_LEAST_OUTPUT = 256
_LESS: dict[Effort | None, Effort] = {
    "max": "high",
    "high": "medium",
    "low": "none",
    "none": "none",
}


class Caller:
    """Makes a turn's calls."""

    def __init__(
        self,
        turn: Turn,
        adapter: Adapter,
        env: Mapping[str, str],
        listener: Listener | None,
        bill: Callable[[Usage, Decimal | None], None],
    ) -> None:
        self._turn, self._adapter, self._listener = turn, adapter, listener
        self._key = env.get(turn.provider.api_key_env or "", "").strip()
        self._bill = bill
        self.said = ""
        """The text of the latest call so far."""
        self.has_spoken = False

    async def call(self, request: Request, *, may_double: bool) -> Reply:
        """The reply's message is on record by the time this returns."""
        request = _fitted(request, request.max_output_tokens)
        reply = await self._attempt(request)
        if may_double and _only_reasoned(reply):
            room = 2 * (
                request.max_output_tokens or max((reply.usage or Usage()).output_tokens, 8192)
            )
            notice = f"{request.model} reasoned until its output ran out. Trying again, with less."
            await tell(self._listener, Notice(notice))
            less = _LESS.get(request.effort, "low")
            reply = await self._attempt(replace(_fitted(request, room), effort=less))
        return reply

    async def _attempt(self, request: Request) -> Reply:
        started, pieces, thought, reply = time.monotonic(), [], 0, None
        retries = self._turn.provider.max_retries
        try:
            async with aclosing(with_retries(self._adapter, request, retries)) as chunks:
                async for chunk in chunks:
                    if isinstance(chunk, Reply):
                        reply = chunk
                        continue
                    if isinstance(chunk, TextDelta):
                        pieces.append(chunk.text)
                        self.has_spoken = True
                    else:
                        thought += estimate_tokens(chunk.text)
                    await tell(self._listener, chunk)
            if reply is None:
                raise CallError("server_error", "the adapter ended without a reply")
        except BaseException as error:
            self.said = "".join(pieces)
            heard = estimate_tokens(self.said) + thought
            with suppress(TurnError):
                await off_loop(self._failed, error, request, heard, started)
            raise
        self.said, self.has_spoken = (
            reply.message.text,
            self.has_spoken or not _only_reasoned(reply),
        )
        reply = replace(reply, message=replace(reply.message, model=request.model))
        await off_loop(self._succeeded, reply, request, started)
        return reply

    def _succeeded(self, reply: Reply, request: Request, started: float) -> None:
        usage = reply.usage or Usage(request.input_tokens(), message_tokens(reply.message))
        facts = self._facts(usage, reply.cost_usd, started, estimated=reply.usage is None)
        self._turn.call_succeeded(**facts, summed=reply.summed)
        if not _only_reasoned(reply):
            self._turn.record(reply.message)

    def _failed(self, error: BaseException, request: Request, heard: int, started: float) -> None:
        """A provider bills what it had written by then, but rarely says how much that was."""
        if isinstance(error, CallError):
            detail = (
                error.detail.replace(self._key, "[masked:api-key]") if self._key else error.detail
            )
            error.model, error.detail = request.model, mask(detail)[:1000]
            error.args = (error.failure, error.detail)
            failure = error
        elif isinstance(error, asyncio.CancelledError) or heard:
            failure = CallError("cancelled")
        else:
            return
        usage = failure.usage or Usage()
        billed = heard or failure.failure == "cancelled"
        if billed:
            usage = usage if usage.prompt_tokens else Usage(request.input_tokens())
            usage = replace(usage, output_tokens=max(usage.output_tokens, heard))
        facts = self._facts(
            usage, None if usage.total_tokens else Decimal(0), started, bool(billed)
        )
        self._turn.call_failed(failure.failure, failure.retry_after, detail=failure.detail, **facts)
        if failure.failure == "cancelled" and self.said.strip():
            self._turn.record(Message("assistant", (Text(self.said),), request.model))

    def _facts(
        self, usage: Usage, cost: Decimal | None, started: float, estimated: bool
    ) -> dict[str, Any]:
        price = self._turn.facts.price
        cost = price.of(usage) if cost is None and price else cost
        self._bill(usage, cost)
        elapsed = (time.monotonic() - started) * 1000
        return {**asdict(usage), "cost_usd": cost, "estimated": estimated, "latency_ms": elapsed}


def _only_reasoned(reply: Reply) -> bool:
    message = reply.message
    return reply.stop == "max_tokens" and not message.text.strip() and not message.tool_calls


def _fitted(request: Request, wanted: int | None) -> Request:
    """No more output than the model allows, or than its window has left."""
    most, window = request.facts.max_output_tokens, request.facts.max_context_tokens
    limit = min(wanted or _USUAL_OUTPUT, most) if most else wanted
    if limit and window:
        limit = min(limit, max(window - request.input_tokens(), _LEAST_OUTPUT))
    return replace(request, max_output_tokens=limit, effort=request.effort or request.facts.effort)
