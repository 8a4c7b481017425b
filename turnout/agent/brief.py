"""What stays the same for every call of a turn, and the request that it makes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from turnout import Compaction, Message, Turn
from turnout.adapters.base import Request
from turnout.adapters.portable import portable
from turnout.adapters.sandbox import Confinement
from turnout.agent.progress import Answer
from turnout.agent.structured import Shape
from turnout.agent.tools.tool import Approver, Tool
from turnout.schemas.models import Effort
from turnout.schemas.tokens import overhead_tokens


@dataclass(frozen=True, kw_only=True)
class Brief:
    system: str = ""
    briefing: str = ""
    """More system prompt, which goes only with the tools."""
    preamble: str = ""
    """Sent before the message, and not stored with it."""
    tools: tuple[Tool, ...] = ()
    allowed: Collection[str] = ()
    approver: Approver | None = None
    confinement: Confinement | None = None
    max_steps: int = 1
    shape: Shape | None = None
    """The answer has to fit it, so only a model with structured output can take the turn."""
    wished_schema: dict[str, Any] | None = None
    """With no `shape`: sent to a model that has structured output, and not to others."""
    unreadable: Callable[[str], str | None] | None = None
    """Says what is wrong with an answer, if it cannot be used. The model is asked once more."""
    read_only: bool = False
    effort: Effort | None = None
    max_output_tokens: int | None = None
    output_budget: int | None = None
    """For all the turn's calls together."""
    cache: bool = True
    compacts: bool = False
    delegate: Callable[[Any], Tool] | None = None
    """Makes the tool for a planner's loop."""
    judge: Callable[[Answer], None] | None = None
    """Raises if the answer means that the turn has failed."""

    def overhead(self, tools: Collection[Tool]) -> int:
        """The tokens that go with every request."""
        system = self.system + (self.briefing if tools else "")
        return overhead_tokens(system, (tool.definition for tool in tools))

    def request(
        self,
        caller: Turn | Compaction,
        history: Sequence[Message],
        tools: Iterable[Tool],
        workspace: str | None,
    ) -> Request:
        """With no limit on its output yet."""
        facts, definitions = caller.facts, tuple(tool.definition for tool in tools)
        briefing = self.briefing if definitions and facts.supports_system_prompt else ""
        recorded = [message.text for message in history if message.role == "system"]
        wished = self.wished_schema if facts.supports_structured_output else None
        return Request(
            model=caller.model,
            facts=facts,
            messages=portable(history, caller.model, facts),
            system="\n\n".join(filter(None, [briefing, self.system, *recorded])),
            tools=definitions,
            output_schema=self.shape.schema if self.shape else wished,
            effort=self.effort or facts.effort,
            workspace=workspace,
            cache=self.cache,
            read_only=self.read_only,
        )
