"""What a running turn tells its caller, and what it returns."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from msgspec import Struct

from turnout import Turn, Usage
from turnout.adapters.base import ReasoningDelta, Stop, TextDelta


class Routed(Struct, frozen=True):
    """A turn has its model, and has not called it yet. A retry on another model sends another."""

    turn: Turn


class Notice(Struct, frozen=True):
    text: str


Progress = Routed | Notice | TextDelta | ReasoningDelta
Listener = Callable[[Progress], object]
"""If it returns something to await, the turn waits for it."""


async def tell(listener: Listener | None, news: Progress) -> None:
    if listener and inspect.isawaitable(result := listener(news)):
        await result


class Answer(Struct, kw_only=True):
    text: str = ""
    data: Any = None
    """The text as JSON, when a schema was given and the text fits it."""
    schema_error: str | None = None
    stop: Stop = "end"
    model: str
    turn_id: str
    session_id: str
    usage: Usage = Usage()
    cost_usd: Decimal | None = Decimal(0)
    """Null when the model's price is unknown."""
    notices: list[str] = []
