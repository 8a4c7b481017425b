"""The turn loop: model calls and tool calls, on one locked model, until there is an answer."""

from __future__ import annotations

import asyncio
import dataclasses
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from itertools import groupby

from msgspec.structs import replace

from turnout import (
    CallError,
    Compaction,
    InputError,
    Message,
    NoModelAvailable,
    Session,
    Text,
    ToolCall,
    ToolResult,
    Turn,
    TurnoutError,
    Usage,
    estimate_tokens,
)
from turnout.adapters.base import Reply, Request
from turnout.adapters.http.pictures import left_out
from turnout.adapters.pool import AdapterPool
from turnout.adapters.portable import UNFINISHED
from turnout.agent.brief import Brief
from turnout.agent.calls import ModelCalls
from turnout.agent.compacting import Shortening, shorten
from turnout.agent.limits import fitted
from turnout.agent.progress import (
    Answer,
    Ending,
    Listener,
    Notice,
    Routed,
    ToolFinished,
    ToolStarted,
    tell,
)
from turnout.agent.threads import off_loop, together
from turnout.agent.tools.tool import Tool, ToolContext, WorkerFailed
from turnout.agent.unmet import is_built_in, unmet_limit, unmet_settings
from turnout.schemas.leases import TURN_LEASE_SECONDS, renewal_seconds
from turnout.schemas.money import total
from turnout.schemas.tokens import message_tokens, overhead_tokens

_OVERFLOWS = 3
"""In a row, each followed by a compaction."""


class Loop:
    """Runs one message. If its model fails before saying anything, a linked turn takes over."""

    turn: Turn

    def __init__(self, pool: AdapterPool, brief: Brief, listener: Listener | None) -> None:
        self.pool, self.brief, self.listener = pool, brief, listener
        self.turns = self.tool_calls = 0
        self.usage = Usage()
        self.cost: Decimal | None = Decimal(0)
        self.sent: tuple[Message, ...] = ()
        """The conversation as the model last saw it."""
        self._caller: ModelCalls | None = None
        self._history: list[Message] = []
        self._delegate: Tool | None = None
        self._summary_failed = False
        self._notices: list[str] = []
        self.unmet: list[str] = []
        """The notices of settings that a model could not honour. They hold no one's text."""
        self._named: set[str] = set()
        """What this turn's notices have said that its model cannot honour."""

    @property
    def said(self) -> str:
        return self._caller.said if self._caller else ""

    def bill(self, usage: Usage, cost: Decimal | None) -> None:
        self.usage += usage
        self.cost = None if cost is None or self.cost is None else total([self.cost, cost])

    async def run(self, begin: Callable[[], Turn]) -> Answer:
        keeping = asyncio.create_task(self._keep_lease())
        try:
            await off_loop(self._open, begin)
            while True:
                try:
                    answer = self._answer(await self._converse())
                    break
                except CallError as error:
                    await self._hand_over(error)
            if self.brief.judge:
                self.brief.judge(answer)
            await off_loop(self.turn.end)
            return answer
        except BaseException as error:
            if self.turns:
                with suppress(TurnoutError):
                    await off_loop(self._abandon, error)
            raise
        finally:
            keeping.cancel()

    def _open(self, begin: Callable[[], Turn]) -> None:
        # Set in the thread, so that a turn which began just as we were cancelled is still closed.
        self.turn = begin()
        self.turns += 1

    def _abandon(self, error: BaseException) -> None:
        if isinstance(error, WorkerFailed):
            self.turn.fail(error.failure, error.detail)
        elif isinstance(error, Exception):
            self.turn.fail("worker_error", str(error))
        else:
            self.turn.cancel()

    async def _converse(self) -> Ending:
        turn, brief = self.turn, self.brief
        self._notices += turn.notices
        await tell(self.listener, Routed(turn))
        # Only now is the model certain, since the listener may have run `/route override`.
        if brief.confinement and turn.provider.allow_writes:
            raise InputError(
                f"{turn.model} is an agent CLI that writes with its own tools, which the sandbox "
                "cannot hold. Use another model, or do without the sandbox."
            )
        self._history = await off_loop(turn.messages)
        for problem in left_out(self._history[-1], turn.provider, turn.model):
            await self._notify(f"{turn.model} is not shown your picture, because {problem}.")
        if brief.preamble:
            self._history.insert(-1, Message("user", (Text(brief.preamble + "\n"),)))
        adapter = self.pool.get(turn.provider, turn.credential)
        self._caller = ModelCalls(turn, adapter, self.pool.env, self.listener, self.bill)
        self._named.clear()
        self._summary_failed = False
        tools = await self._tools()
        steps, asked_again = brief.max_steps, False
        while steps:
            steps -= 1
            budget = brief.output_budget
            left = None if budget is None else budget - self.usage.output_tokens
            if left is not None and left <= 0:
                return "max_tokens"
            reply = await self._call(self._caller, tools, left)
            self._history.append(reply.message)
            if reply.stop == "tool_use":
                await self._use(tools, reply.message.tool_calls)
            elif reply.stop != "end" or asked_again or not await self._ask_again():
                return reply.stop
            else:
                steps, asked_again = steps + 1, True
        return "max_steps"

    async def _ask_again(self) -> bool:
        """Only if the answer cannot be read, and never an agent that may repeat its edits."""
        shape, unreadable = self.brief.shape, self.brief.unreadable
        if self.turn.provider.allow_writes and not self.brief.read_only:
            return False
        problem = shape.read(self.said)[1] if shape else unreadable and unreadable(self.said)
        if not problem:
            return False
        said = f"That could not be used: {problem}. Give the whole answer again, in the form asked."
        self._history.append(message := Message("user", (Text(said),)))
        await off_loop(self.turn.record, message)
        await self._notify(f"The answer of {self.turn.model} could not be read. Asking once more.")
        return True

    async def _name_unmet(self, request: Request) -> None:
        """Each kind once in a turn, though the room for output shrinks with every step."""
        brief, provider = self.brief, self.turn.provider
        cut = unmet_limit(provider, request, brief.max_output_tokens)
        users_schema = brief.shape and self.turn.decision.inputs.tier is None  # Not a planner's.
        asked = request if users_schema else replace(request, output_schema=None)
        others = [] if "settings" in self._named else unmet_settings(provider, asked)
        for kind, notices in (("limit", [cut] if cut else []), ("settings", others)):
            if notices and kind not in self._named:
                self._named.add(kind)
                self.unmet += notices
                for notice in notices:
                    await self._notify(notice)

    def _all_tools(self, *, can_delegate: bool) -> list[Tool]:
        if can_delegate and self.brief.delegate:
            self._delegate = self._delegate or self.brief.delegate(self)
            return [*self.brief.tools, self._delegate]
        return list(self.brief.tools)

    async def _tools(self) -> dict[str, Tool]:
        brief, turn = self.brief, self.turn
        tools = self._all_tools(can_delegate=turn.can_delegate)
        size = overhead_tokens(brief.briefing, (tool.definition for tool in tools))
        most, inputs = turn.facts.input_window, turn.decision.inputs
        # Tools that routing did not ask for are a bonus, for a model that has the room. Earlier
        # turns do not count against them: those can be compacted, and the prefix has to stay.
        own = estimate_tokens(brief.system) + message_tokens(self._history[-1])
        needed = turn.facts.scaled(own + 3 * size)
        if turn.facts.supports_tools and (inputs.has_tools or most is None or needed < most):
            return {tool.name: tool for tool in tools}
        # An agent CLI has tools of its own for the workspace, so it misses only the others.
        if any(turn.provider.transport != "cli" or not is_built_in(tool) for tool in brief.tools):
            why = "its window has no room" if turn.facts.supports_tools else "it cannot take them"
            await self._notify(f"{turn.model} is not offered the tools, because {why}.")
        return {}

    async def _call(self, caller: ModelCalls, tools: dict[str, Tool], left: int | None) -> Reply:
        """Compacts first if that is due, and again if the model finds the prompt too long."""
        turn, overflows = self.turn, 0
        await self._make_room(tools)
        while True:
            usual = self.brief.request(turn, self._history, tools.values(), turn.session.workspace)
            request, self.sent = fitted(usual, left or self.brief.max_output_tokens), usual.messages
            await self._name_unmet(request)
            try:
                return await caller.call(request, may_double=left is None)
            except CallError as error:
                overflows += 1
                mendable = error.failure == "context_overflow" and not error.final
                if not (mendable and overflows <= _OVERFLOWS and not caller.said):
                    raise
                if not await self._make_room(tools, "overflow"):
                    raise

    async def _make_room(self, tools: dict[str, Tool], cause: str | None = None) -> bool:
        """After a summary that failed, the turn tries again only when it cannot go on without."""
        session = self.turn.session
        if not self.brief.compacts or (self._summary_failed and cause is None):
            return False
        if len(self._history) == 1:
            return False
        size = self.brief.overhead(tools.values())
        if not (due := await off_loop(session.compaction, overhead_tokens=size, cause=cause)):
            return False
        if done := (await self._shorten(session, due, tools.values())).happened:
            self._history = await off_loop(self.turn.messages)
        return done

    async def compact(
        self, session: Session, overhead: int, *, next_message: str = "", focus: str | None = None
    ) -> str | None:
        """Between turns: if the message would not fit, or with a `focus` because the user asks."""
        due = await off_loop(
            session.compaction,
            overhead_tokens=overhead,
            next_message=next_message,
            cause=None if focus is None else "user",
        )
        if due is None:
            return None
        tools = self._all_tools(can_delegate=due.facts.can_delegate) * due.facts.supports_tools
        return (await self._shorten(session, due, tools, focus or "")).sentence

    async def _shorten(
        self, session: Session, due: Compaction, tools: Iterable[Tool], focus: str = ""
    ) -> Shortening:
        adapter = self.pool.get(due.provider, due.credential)
        calls = ModelCalls(due, adapter, self.pool.env, None, self.bill)
        usual = self.brief.request(due, due.messages, tools, session.workspace)
        done = await shorten(due, usual, calls, focus, self.listener)
        self._summary_failed = not done.happened
        if done.happened and self.brief.briefing:
            self.brief = dataclasses.replace(self.brief, briefing=await off_loop(session.briefing))
        if due.cause != "user":
            await self._notify(done.sentence)
        return done

    async def _use(self, tools: dict[str, Tool], calls: list[ToolCall]) -> None:
        """In the model's order. Neighbouring calls to a concurrent tool run together."""
        for concurrent, group in groupby(
            calls, lambda c: c.name in tools and tools[c.name].concurrent
        ):
            batch = list(group)
            for some in [batch] if concurrent else ([call] for call in batch):
                await together(self._use_one(tools.get(call.name), call) for call in some)

    async def _use_one(self, tool: Tool | None, call: ToolCall) -> None:
        brief, turn = self.brief, self.turn
        is_worker = turn.decision.inputs.tier is not None
        context = ToolContext(turn, call.id, is_worker, brief.allowed, brief.approver)
        context._listener, context._confinement = self.listener, brief.confinement
        if most := turn.facts.input_window:
            # A character for each token that is free: about a quarter of the room that is left.
            free = most - turn.facts.scaled(sum(map(message_tokens, self._history)))
            context.room = min(context.room, max(free, 500))
        await tell(self.listener, ToolStarted(call))
        self.tool_calls += 1
        result = ToolResult(call.id, (Text(f'Unknown tool "{call.name}".'),), is_error=True)
        try:
            result = await tool.run(call, context) if tool else result
        except BaseException:
            result = ToolResult(call.id, (Text(context.if_cancelled or UNFINISHED),), is_error=True)
            raise
        finally:
            message = Message("tool", (result,))
            self._history.append(message)
            await off_loop(self._record, tool, context, message)
        await tell(self.listener, ToolFinished(call, result, context._unasked))

    def _record(self, tool: Tool | None, context: ToolContext, message: Message) -> None:
        if tool:
            self.turn.tool_called(tool.name, context.touched)
        self.turn.record(message)

    def _answer(self, stop: Ending) -> Answer:
        turn, shape = self.turn, self.brief.shape
        data, problem = shape.read(self.said) if shape else (None, None)
        return Answer(
            text=self.said,
            data=data,
            schema_error=problem,
            stop=stop,
            model=turn.model,
            turn_id=turn.id,
            session_id=turn.session.id,
            usage=self.usage,
            cost_usd=self.cost,
            notices=self._notices,
        )

    async def _hand_over(self, error: CallError) -> None:
        decision = self.turn.decision
        spoke = self._caller is None or self._caller.has_spoken
        if self.turn.picked_by_user or spoke or error.final:
            raise error
        if not error.providers_fault:
            raise error
        try:
            await off_loop(self._open, self.turn.retry)
        except NoModelAvailable:
            if decision.inputs.tier:
                await self._notify(str(error))
                raise
            raise error from None
        await self._notify(f"{error} Trying {self.turn.model} instead.")

    async def _notify(self, text: str) -> None:
        self._notices.append(text)
        await tell(self.listener, Notice(text))

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(renewal_seconds(TURN_LEASE_SECONDS))
            with suppress(TurnoutError):
                if self.turns:
                    await off_loop(self.turn.renew)
