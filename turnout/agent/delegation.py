"""The `delegate` tool: a planner hands one task to a worker, usually on a cheaper model."""

from __future__ import annotations

import asyncio
import json
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from msgspec import structs
from pydantic import Field

from turnout import NoModelAvailable
from turnout.agent.loop import Loop
from turnout.agent.progress import (
    Answer,
    Delegated,
    Edited,
    Notice,
    Progress,
    Routed,
    ToolOutput,
    tell,
)
from turnout.agent.structured import Shape
from turnout.agent.tools.tool import Tool, ToolContext, ToolError, WorkerFailed
from turnout.agent.tools.worker_context import Missing, WorkerContext, brief_for
from turnout.schemas.models import Tier
from turnout.schemas.tokens import overhead_tokens

AT_ONCE = 4
_WORKER = (
    "Another agent has handed you one task, and will read your last message as its result. Do that "
    "task and nothing else, and reply with the result alone. No person is there to answer "
    "questions: find what you lack with your tools, or else call _request_context."
)


def delegate_tool(planner: Loop) -> Tool:
    room = asyncio.Semaphore(AT_ONCE)

    async def delegate(
        caller: ToolContext,
        tier: Tier,
        task: Annotated[str, Field(min_length=1)],
        context: WorkerContext,
        output_schema: dict[str, Any] | None = None,
        allowed_tools: list[str] | None = None,
        max_tokens: Annotated[int, Field(ge=1)] | None = None,
    ) -> str:
        """Give a self-contained task to a worker: `fast` for mechanical work, `deep` for hard.
        It sees only the task and what you include, so use mode `explicit` unless the task needs
        nothing else. Several calls in one message run at once. If it reports
        insufficient_context, call again with what is missing.
        """
        handed = brief_for(context, caller, planner.sent)
        worker = _Worker(planner, caller, handed, output_schema, allowed_tools, max_tokens)
        async with room:
            result = await worker.run(tier, task)
        if not result["success"]:
            raise ToolError(json.dumps(result, ensure_ascii=False))
        return json.dumps(result, ensure_ascii=False)

    return Tool(delegate, for_workers=False, concurrent=True, takes_masks=True)


class _Worker:
    def __init__(
        self,
        planner: Loop,
        caller: ToolContext,
        handed: str,
        schema: dict[str, Any] | None,
        allowed: list[str] | None,
        max_tokens: int | None,
    ) -> None:
        self._planner, self._caller = planner, caller
        own = planner.brief
        if unknown := set(allowed or ()) - {tool.name for tool in own.tools} - {"delegate"}:
            raise ToolError(f"You have no such tool to pass on: {', '.join(sorted(unknown))}.")
        tools = [t for t in own.tools if t.for_workers and (allowed is None or t.name in allowed)]
        shape = None if schema is None else Shape(schema)
        fit = f"Your last message must be JSON that fits: {json.dumps(schema)}" if shape else ""
        self._brief = replace(
            own,
            system="\n\n".join(filter(None, [_WORKER, fit, handed])),
            briefing="",
            tools=(*tools, Tool(_request_context, takes_masks=True)),
            shape=shape,
            effort=None,
            max_output_tokens=None,
            output_budget=max_tokens,
            delegate=None,
            judge=_judge,
        )
        self._loop = Loop(planner.pool, self._brief, self._relay)

    async def _relay(self, news: Progress) -> None:
        if isinstance(news, Routed):
            if news.turn.provider.allow_writes:
                raise ToolError(
                    f"{news.turn.model} writes without asking, so it cannot be a worker"
                )
            await tell(self._planner.listener, Delegated(self._caller.call_id, news.turn))
        elif isinstance(news, Notice):
            await tell(self._planner.listener, Notice(f"Worker: {news.text}"))
        elif isinstance(news, Edited | ToolOutput):
            await tell(self._planner.listener, structs.replace(news, call_id=self._caller.call_id))

    async def run(self, tier: Tier, task: str) -> dict[str, Any]:
        brief, caller = self._brief, self._caller
        begin = partial(
            caller.turn.delegate,
            tier,
            task,
            tool_use_id=caller.call_id,
            has_tools=len(brief.tools) > 1,
            has_system_prompt=True,
            requires_structured_output=brief.shape is not None,
            overhead_tokens=overhead_tokens(brief.system, (t.definition for t in brief.tools)),
        )
        try:
            answer = await self._loop.run(begin)
            return self._result(None, answer.data if brief.shape else answer.text)
        except NoModelAvailable as error:
            return self._result("no_model_available_for_tier", "", error.session_id)
        except WorkerFailed as failed:
            return self._result(failed.failure, failed.detail or self._loop.said)
        except asyncio.CancelledError:
            result = self._result("cancelled_by_user", self._loop.said)
            caller.if_cancelled = json.dumps(result, ensure_ascii=False)
            raise
        except Exception as error:
            return self._result(f"worker_error: {error}", self._loop.said)

    def _result(self, error: str | None, output: object, session: str = "") -> dict[str, Any]:
        loop = self._loop
        self._planner.bill(loop.usage, loop.cost)
        return {
            "success": error is None,
            "output": output,
            "error": error,
            "usage_summary": {
                **structs.asdict(loop.usage),
                "cost_usd": None if loop.cost is None else f"{loop.cost:f}",
                "turns": loop.turns,
                "tool_calls": loop.tool_calls,
            },
            "worker_session_id": loop.turn.session.id if loop.turns else session,
        }


async def _request_context(missing: list[Missing], summary: str) -> str:
    """Stop, and tell the planner what you need in order to do the task."""
    request = {"missing": [item.model_dump() for item in missing], "summary": summary}
    raise WorkerFailed("insufficient_context", request)


def _judge(answer: Answer) -> None:
    if answer.stop == "max_tokens":
        raise WorkerFailed("max_tokens_exceeded")
    if answer.stop != "end":
        raise ToolError("it ran out of steps" if answer.stop == "max_steps" else "it declined")
    if answer.schema_error:
        raise WorkerFailed("output_schema_validation_failed")
