"""One model call of a turn, recorded once however it ends."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import aclosing, suppress
from decimal import Decimal
from functools import partial

from msgspec.structs import asdict, replace

from turnout import CallError, Compaction, Message, Text, Turn, TurnError, Usage, estimate_tokens
from turnout.adapters.base import Adapter, Chunk, ReasoningDelta, Reply, Request, TextDelta
from turnout.adapters.retrying import with_retries
from turnout.agent.limits import fitted
from turnout.agent.progress import Listener, Notice, tell
from turnout.agent.threads import off_loop
from turnout.schemas.messages import REFUSED
from turnout.schemas.models import Effort
from turnout.schemas.money import total
from turnout.schemas.secrets import mask
from turnout.schemas.tokens import message_tokens

CUT_OFF = "[The answer stopped here.]"
TURNED_DOWN = "[The provider refused the request that held this result.]"
_UNCOUNTED = 50
"""An answer of more tokens than this, said to have none, is worth an estimate."""
_LESS: dict[Effort | None, Effort] = {
    "max": "high",
    "high": "medium",
    "low": "none",
    "none": "none",
}


class _AttemptCosts:
    """What a call's failed attempts have cost. A provider bills them, but rarely says how much."""

    def __init__(self, request: Request) -> None:
        self.request, self.heard = request, 0
        self.wasted: list[Usage] = []
        self.stated: list[Decimal | None] = []
        """The provider's own cost for each of `wasted`."""
        self.pieces: list[str] = []
        self.waiting: CallError | None = None

    def hear(self, chunk: Chunk | CallError | None) -> None:
        self.waiting = chunk if isinstance(chunk, CallError) else None
        if isinstance(chunk, TextDelta | ReasoningDelta):
            self.heard += estimate_tokens(chunk.text)
            self.pieces += [chunk.text] * isinstance(chunk, TextDelta)
        elif isinstance(chunk, CallError):
            usage = chunk.usage or Usage()
            output, self.heard = max(usage.output_tokens, self.request.facts.scaled(self.heard)), 0
            if not usage.prompt_tokens and (output or chunk.failure == "cancelled"):
                usage = Usage(self.request.input_tokens())
            self.wasted.append(replace(usage, output_tokens=output))
            self.stated.append(chunk.cost_usd)


class ModelCalls:
    """Makes a turn's calls, or a compaction's, whose answers do not join the conversation."""

    def __init__(
        self,
        turn: Turn | Compaction,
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
        reply = await self._attempt(request)
        if may_double and _only_reasoned(reply):
            room = 2 * (
                request.max_output_tokens or max((reply.usage or Usage()).output_tokens, 8192)
            )
            notice = f"{request.model} ran out of output before it answered. Trying again."
            await tell(self._listener, Notice(notice))
            less = _LESS.get(request.effort, "low")
            reply = await self._attempt(replace(fitted(request, room), effort=less))
        return reply

    async def _attempt(self, request: Request) -> Reply:
        started, reply, meter = time.monotonic(), None, _AttemptCosts(request)
        retries = self._turn.provider.max_retries
        try:
            async with aclosing(with_retries(self._adapter, request, retries)) as chunks:
                async for chunk in chunks:
                    meter.hear(chunk)
                    if isinstance(chunk, Reply):
                        reply = chunk
                    elif isinstance(chunk, TextDelta | ReasoningDelta):
                        self.has_spoken |= isinstance(chunk, TextDelta)
                        await tell(self._listener, chunk)
            if reply is None:
                raise CallError("server_error", "the adapter ended without a reply")
        except BaseException as error:
            self.said = "".join(meter.pieces)
            if isinstance(error, CallError | asyncio.CancelledError) or meter.heard:
                with suppress(TurnError):
                    await off_loop(self._failed, error, meter, started)
            raise
        self.said = reply.message.text
        self.has_spoken |= not _only_reasoned(reply)
        reply = replace(reply, message=replace(reply.message, model=request.model))
        await off_loop(self._succeeded, reply, meter, started)
        return reply

    def _succeeded(self, reply: Reply, meter: _AttemptCosts, started: float) -> None:
        told = reply.usage if reply.usage and reply.usage.total_tokens else None
        usage = told or Usage(meter.request.input_tokens())
        written = 0 if usage.output_tokens else message_tokens(reply.message)
        if written > _UNCOUNTED or not told:
            usage = replace(usage, output_tokens=meter.request.facts.scaled(written))
        attempts, cost = _as_stated(
            [*meter.wasted, usage],
            [*meter.stated, reply.cost_usd if told or reply.cost_usd else None],
        )
        joins = isinstance(self._turn, Turn)
        report = partial(
            self._turn.call_succeeded,
            cost_usd=cost,
            summed=reply.summed or attempts[-1] != usage,
            message=reply.message if joins and not _only_reasoned(reply) else None,
            service_tier=reply.service_tier,
            cache_write_1h_tokens=reply.cache_write_1h_tokens,
            response_id=reply.response_id,
        )
        self._report(report, attempts, started, estimated=usage != told)

    def _failed(self, error: BaseException, meter: _AttemptCosts, started: float) -> None:
        model = meter.request.model
        # Cancelled while waiting to try again, the call is still the failure that it last met.
        failure = error if isinstance(error, CallError) else meter.waiting or CallError("cancelled")
        detail = (
            failure.detail.replace(self._key, "[masked:api-key]") if self._key else failure.detail
        )
        failure.model, failure.detail = model, mask(detail)[:1000]
        failure.args = (failure.failure, failure.detail)
        if failure is not meter.waiting:
            meter.hear(failure)
        attempts, cost = _as_stated(meter.wasted, meter.stated)
        report = partial(
            self._turn.call_failed,
            failure.failure,
            failure.retry_after,
            detail=failure.detail,
            model_missing=failure.model_missing,
            cost_usd=cost,
        )
        spent = any(usage.total_tokens for usage in attempts)
        self._report(report, attempts, started, estimated=spent and cost is None)
        if isinstance(self._turn, Compaction):
            return
        turned_down = failure.failure == "invalid_request" and not failure.model_missing
        if self.said.strip():
            self._turn.record(Message("assistant", (Text(f"{self.said}\n\n{CUT_OFF}"),), model))
        elif turned_down and meter.request.messages[-1].role == "tool":
            # All else in it was accepted a step ago. Sent again, it would fail every later turn.
            self._turn.record(Message("assistant", (Text(TURNED_DOWN),), model, {REFUSED: True}))

    def _report(
        self,
        report: Callable[..., Decimal | None],
        attempts: list[Usage],
        started: float,
        *,
        estimated: bool,
    ) -> None:
        """If it cannot be recorded, its tokens still count, at an unknown cost."""
        *earlier, last = attempts
        cost, elapsed = None, (time.monotonic() - started) * 1000
        try:
            cost = report(
                **asdict(last), earlier_attempts=earlier, estimated=estimated, latency_ms=elapsed
            )
        finally:
            self._bill(sum(attempts, Usage()), cost)


def _as_stated(
    attempts: list[Usage], costs: list[Decimal | None]
) -> tuple[list[Usage], Decimal | None]:
    """The attempts to report, and the last one's cost. If all were stated, they go as one."""
    billed = [cost for usage, cost in zip(attempts, costs, strict=True) if usage.total_tokens]
    if len(billed) > 1 and None not in billed:
        return [sum(attempts, Usage())], total(billed)
    return attempts, costs[-1]


def _only_reasoned(reply: Reply) -> bool:
    message = reply.message
    return reply.stop == "max_tokens" and not message.text.strip() and not message.tool_calls
