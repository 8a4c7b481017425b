"""The one interface that every transport implements."""

from __future__ import annotations

import re
from collections.abc import AsyncGenerator
from decimal import Decimal
from typing import Any, Literal, Protocol

from msgspec import Struct
from msgspec.structs import force_setattr, replace

from turnout.schemas.messages import REFUSED, Message, ToolCall, ToolDefinition
from turnout.schemas.models import Effort, Model
from turnout.schemas.money import STANDARD_TIERS, Usage
from turnout.schemas.tokens import message_tokens, overhead_tokens

Stop = Literal["end", "tool_use", "max_tokens", "refusal"]
ECHOED = {"echoed": True}
"""The `signed` of reasoning that a client sent back, with no word of which model wrote it."""
ToolChoice = Literal["auto", "none", "required"]


class Controls(Struct, frozen=True, kw_only=True):
    """What a client of the proxy may set. A wire leaves out what its model would refuse."""

    tool_choice: ToolChoice = "auto"
    tool: str = ""
    """The one that is required, if it is named."""
    parallel_calls: bool = True
    stop: tuple[str, ...] = ()
    temperature: float | None = None
    top_p: float | None = None
    json_mode: bool = False
    """The answer is a JSON object of any shape."""


class Request(Struct, frozen=True, kw_only=True):
    model: str
    """`provider:name`."""
    facts: Model = Model()
    messages: tuple[Message, ...]
    """User, assistant and tool messages, already made acceptable to any vendor."""
    system: str = ""
    tools: tuple[ToolDefinition, ...] = ()
    output_schema: dict[str, Any] | None = None
    max_output_tokens: int | None = None
    effort: Effort | None = None
    workspace: str | None = None
    cache: bool = True
    """Whether a later call will begin the same way, which makes a cache worth writing."""
    read_only: bool = False
    """An agent CLI must change nothing, whatever its provider allows."""
    controls: Controls = Controls()

    def input_tokens(self) -> int:
        """An estimate, in this model's tokens."""
        plain = overhead_tokens(self.system, self.tools) + sum(map(message_tokens, self.messages))
        return self.facts.scaled(plain)

    @property
    def name(self) -> str:
        """The model as its provider knows it."""
        return self.model.partition(":")[2]


class TextDelta(Struct, frozen=True):
    text: str


class ReasoningDelta(Struct, frozen=True):
    text: str


class Reply(Struct, frozen=True):
    """A whole answer: the last item of every stream that does not raise."""

    message: Message
    stop: Stop = "end"
    usage: Usage | None = None
    """None when the provider reported none."""
    cost_usd: Decimal | None = None
    """Only if the provider itself said."""
    summed: bool = False
    """The usage adds up several requests, as an agent CLI's does."""
    service_tier: str | None = None
    """As the provider named it, if it was not the standard one: `priority`, `flex` or `batch`."""
    cache_write_1h_tokens: int = 0
    """Of the cache-write tokens, those that are kept for an hour, which cost more."""
    response_id: str | None = None
    """An agent CLI's session, by which an import of its history knows that it has been billed."""

    def __post_init__(self) -> None:
        # Here, so that it holds for a plug-in's replies too.
        if self.stop == "refusal":
            kept = tuple(b for b in self.message.content if not isinstance(b, ToolCall))
            marked = replace(self.message, content=kept, native={REFUSED: True})
            force_setattr(self, "message", marked)


Delta = TextDelta | ReasoningDelta
Chunk = Delta | Reply


class Adapter(Protocol):
    """Made from `(provider, env)`, once for each provider, and used by many calls at once."""

    def stream(self, request: Request) -> AsyncGenerator[Chunk, None]:
        """One attempt, with no retry. Raises `CallError`. Closing it abandons the call."""

    async def aclose(self) -> None: ...


def disjoint(prompt: int, output: int, cached: int, written: int = 0) -> Usage:
    """From a prompt count that includes the cache's."""
    return Usage(max(prompt - cached - written, 0), output, cached, written)


def credible(usage: Usage | None) -> Usage | None:
    """No prompt is free of tokens, so such a count is a server's way to say nothing."""
    return usage if usage and usage.prompt_tokens else None


def special_tier(name: object) -> str | None:
    named = isinstance(name, str) and re.fullmatch("[a-z_-]{1,32}", name.lower())
    return named[0] if named and named[0] not in STANDARD_TIERS else None


def schema_notice(model: str) -> str:
    return f"{model} cannot be held to this schema, so it is only asked for it in the prompt."
