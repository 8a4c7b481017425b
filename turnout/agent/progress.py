"""What a running turn tells its caller, and what it returns."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Literal, TypeVar

from msgspec import Struct

from turnout import ToolCall, ToolResult, Turn, Usage
from turnout.adapters.base import ReasoningDelta, Stop, TextDelta
from turnout.schemas.text import excerpt


class Routed(Struct, frozen=True):
    """A turn has its model, and has not called it yet. A retry on another model sends another."""

    turn: Turn


class Notice(Struct, frozen=True):
    text: str


class ToolStarted(Struct, frozen=True):
    call: ToolCall


class ToolFinished(Struct, frozen=True):
    call: ToolCall
    result: ToolResult
    needed_approval: str | None = None
    """The kind of approval that it was refused for, because no one was there to ask."""


class ToolOutput(Struct, frozen=True):
    """The next piece of what a running command prints, control characters and all.

    A worker's comes with the id of its `delegate` call, as does its `Edited`.
    """

    call_id: str
    text: str


class Edited(Struct, frozen=True):
    """The call with this id has changed or created a file."""

    call_id: str
    path: str
    diff: str
    """With its secrets masked."""


class Delegated(Struct, frozen=True):
    """The `delegate` call with this id has its worker."""

    call_id: str
    turn: Turn


Ending = Stop | Literal["max_steps"]
ENDINGS = {
    "max_tokens": "The answer was cut off at its limit of output tokens.",
    "max_steps": "The turn reached its limit of model calls. Ask it to go on.",
    "refusal": "The model declined to answer.",
}
Progress = (
    Routed
    | Notice
    | ToolStarted
    | ToolOutput
    | Edited
    | ToolFinished
    | Delegated
    | TextDelta
    | ReasoningDelta
)
_News = TypeVar("_News")
Listener = Callable[[Progress], object]
"""If it returns something to await, the turn waits for it."""


async def tell(listener: Callable[[_News], object] | None, news: _News) -> None:
    if listener and inspect.isawaitable(result := listener(news)):
        await result


def describe(call: ToolCall) -> str:
    """A call on one short line, safe to print."""
    telling = (call.arguments.get(key) for key in ("command", "pattern", "path", "task", "name"))
    subject = next((str(value) for value in (*telling, *call.arguments.values()) if value), "")
    tier = call.arguments.get("tier", "") if call.name == "delegate" else ""
    return excerpt(f"{call.name} {tier and f'({tier})'} {subject}", 72)


class Answer(Struct, kw_only=True):
    text: str = ""
    data: Any = None
    """The text as JSON, when a schema was given and the text fits it."""
    schema_error: str | None = None
    stop: Ending = "end"
    model: str
    turn_id: str
    session_id: str
    usage: Usage = Usage()
    """With that of its workers, as is the cost."""
    cost_usd: Decimal | None = Decimal(0)
    """Null when the model's price is unknown."""
    notices: list[str] = []
