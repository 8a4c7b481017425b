"""The way to have Turnout call the models too."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple, Self, get_args

from turnout import Image, InputError, Router, Session, TurnError
from turnout.adapters.base import Adapter
from turnout.adapters.pool import AdapterPool
from turnout.adapters.sandbox import Confinement, Sandbox, require
from turnout.adapters.scratch import scratch_folder
from turnout.agent.brief import Brief
from turnout.agent.loop import Loop
from turnout.agent.progress import Answer, Listener
from turnout.agent.structured import Shape
from turnout.agent.threads import off_loop
from turnout.agent.tools.memory import briefing
from turnout.agent.tools.tool import Approval, Approver, Refusal, Tool
from turnout.schemas import arguments
from turnout.schemas.decision import Escalation
from turnout.schemas.decoding import announce
from turnout.schemas.models import Effort


class Agent:
    """Holds the connections to providers. Use it as an async context manager, on one event loop.

    `tools` are offered to the model, and with them `delegate` where the model may. With
    `require_tools` off, a model that cannot take them is still chosen, and gets none. Writes and
    shell commands need `approve` to say yes, or their kind to be in `allow`. `adapter` stands in
    for every provider, as a `FakeModel` does in tests. A `sandbox` confines the shell tool.
    """

    def __init__(
        self,
        router: Router,
        *,
        system: str = "",
        tools: Iterable[Tool] = (),
        require_tools: bool = True,
        approve: Approver | None = None,
        allow: Iterable[str] = (),
        max_steps: int = 50,
        adapter: Adapter | None = None,
        sandbox: Sandbox | None = None,
    ) -> None:
        self._system = arguments.text(system or "", "system")
        self._tools = tuple(arguments.several(tools, "tools", (Tool,)))
        self._required = self._tools if require_tools else ()
        self._approve, self._asking = arguments.function(approve, "approve"), asyncio.Lock()
        self._allowed = frozenset(arguments.several(allow, "allow", (str,)))
        self._max_steps = max(int(arguments.number(max_steps, "max_steps", -1e12, 1e30)), 1)
        self._pool = AdapterPool(arguments.instance(router, "router", Router).env, adapter)
        self._announce = cache(announce)
        """The files are read for every turn, and a notice about one is given once."""
        if len({"delegate", *(tool.name for tool in self._tools)}) <= len(self._tools):
            raise InputError('each tool needs a name of its own, and "delegate" is taken')
        self._router = router
        self._closing, self._confinement = ExitStack(), None
        if sandbox is not None:
            require(arguments.instance(sandbox, "sandbox", Sandbox))
            self._confinement = Confinement(sandbox, self._closing.enter_context(scratch_folder()))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        try:
            await self._pool.aclose()
        finally:
            await off_loop(self._closing.close)

    async def ask(
        self,
        session: Session,
        message: str,
        *,
        images: Iterable[Image] = (),
        attachments: Iterable[str] = (),
        schema: dict[str, Any] | None = None,
        effort: Effort | None = None,
        max_output_tokens: int | None = None,
        pin: str | Escalation | None = None,
        on_progress: Listener | None = None,
    ) -> Answer:
        """Route one turn of the session, get its answer, and record tokens, cost and health.

        `attachments` are texts that go with the message, and that no rule reads.
        Cancelling the task cancels the turn. Raises `CallError` when the call fails and no other
        model may take over, and whatever `Session.begin_turn` raises.
        """
        arguments.instance(session, "session", Session)
        arguments.function(on_progress, "on_progress")
        if not isinstance(effort, str | None) or effort not in (None, *get_args(Effort)):
            raise InputError(f"effort must be one of {', '.join(get_args(Effort))}")
        if (
            max_output_tokens is not None
            and arguments.number(max_output_tokens, "max_output_tokens", -1e12) < 1
        ):
            raise InputError("max_output_tokens must be 1 or more")
        brief = replace(
            await off_loop(self._brief, session) if self._tools else self._brief(session),
            shape=None if schema is None else Shape(schema),
            effort=effort,
            max_output_tokens=max_output_tokens,
        )
        attached = arguments.several(attachments, "attachments", (str,))
        coming = "".join([arguments.text(message, "message"), *attached])
        loop = Loop(self._pool, brief, on_progress)
        # With no model for a summary, it is the turn's own decision that explains why.
        with suppress(TurnError):
            await loop.compact(session, brief.overhead(self._required), next_message=coming)
        begin = partial(
            session.begin_turn,
            message,
            images=images,
            attachments=attached,
            has_tools=bool(self._required),
            has_system_prompt=bool(brief.system),
            requires_structured_output=brief.shape is not None,
            overhead_tokens=loop.brief.overhead(self._required),
            pin=pin,
        )
        return await loop.run(begin)

    async def compact(
        self, session: Session, focus: str = "", *, on_progress: Listener | None = None
    ) -> str:
        """Sum up all but the latest work now, and return a sentence on how it went.

        `focus` says what the summary should attend to. If it fails, nothing changes.
        """
        if arguments.instance(session, "session", Session).open_turn:
            raise TurnError("a turn is still running; let it end, or cancel it, first")
        brief = await off_loop(self._brief, session)
        loop = Loop(self._pool, brief, arguments.function(on_progress, "on_progress"))
        told = await loop.compact(
            session, brief.overhead(self._required), focus=arguments.text(focus, "focus")
        )
        return told or "There is nothing to compact yet."

    def _brief(self, session: Session) -> Brief:
        plain = Brief(
            system=self._system,
            confinement=self._confinement,
            tools=self._tools,
            allowed=self._allowed,
            approver=self._approve_in_turn if self._approve else None,
            max_steps=self._max_steps,
        )
        return briefed(plain, session, self._announce)

    async def _approve_in_turn(self, approval: Approval) -> bool | Refusal:
        """Workers run at once, and the user can answer one question at a time."""
        async with self._asking:
            return self._approve is not None and await self._approve(approval)


class Powers(NamedTuple):
    router: Router
    writes: bool
    """Its tools may change files, or there is someone to ask."""
    sandbox: Sandbox | None


def powers_of(agent: Agent) -> Powers:
    may = agent._approve is not None or bool(agent._allowed & {"write", "shell"})
    box = agent._confinement
    return Powers(agent._router, may and bool(agent._tools), box.sandbox if box else None)


def briefed(brief: Brief, session: Session, notify: Callable[[str], None] = announce) -> Brief:
    """With what an agent has in a session: compaction, and with tools a briefing and workers."""
    if not brief.tools:
        return replace(brief, compacts=True)
    parts = briefing(session, notify)
    parts += [str(brief.confinement)] * bool(parts and brief.confinement)
    return replace(brief, compacts=True, briefing=session.briefing(parts), delegate=_delegate)


def _delegate(planner: Loop) -> Tool:
    # Imported here, with pydantic, only by an agent that has tools.
    from turnout.agent.delegation import delegate_tool

    return delegate_tool(planner)
