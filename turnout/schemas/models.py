"""What a model can do, as the log holds it."""

from __future__ import annotations

from datetime import date
from typing import Literal

from msgspec import Struct

from turnout.schemas.money import Price

Tier = Literal["fast", "balanced", "deep"]
TIERS: tuple[Tier, ...] = ("fast", "balanced", "deep")
Effort = Literal["none", "low", "medium", "high", "max"]


class Model(Struct, frozen=True, omit_defaults=True):
    tier: Tier | None = None
    aliases: tuple[str, ...] = ()
    can_delegate: bool = False
    max_context_tokens: int | None = None
    max_output_tokens: int | None = None
    supports_images: bool = False
    supports_tools: bool = True
    supports_system_prompt: bool = True
    supports_structured_output: bool = False
    supports_thinking: bool = False
    price: Price | None = None
    effort: Effort | None = None
    adaptive_thinking: bool = False
    max_tokens_parameter: str | None = None
    max_input_tokens: int | None = None
    """Where part of the window is kept for output."""
    characters_per_token: float = 4
    """Of code and English, by its own tokenizer."""
    efforts: tuple[str, ...] = ()
    """The levels that it takes, lowest first, with `none` if it can stop reasoning."""
    thinking: str | None = None
    """How it is told: `level`, `budget`, `switch`, `switch_and_level`, or `always` if it is not."""
    binds_thinking: bool = False
    """Its thinking is valid only after exactly the prompt that led to it."""
    cache_marks: bool = False
    """It caches a prompt only as far as the request marks it."""
    cache_seconds: tuple[int, ...] = ()
    """The lifetimes of its prompt cache, the usual one first."""
    supports_system_messages: bool = False
    """On Anthropic's format, it takes `role: system` among the messages."""
    request_shape: str | None = None
    """Shared by the models that accept the same request from a coding agent."""
    family: str | None = None
    checked: date | None = None
    """When its family's facts were last compared with the vendor's own."""
    retires: date | None = None
    successor: str | None = None
    """The name of the model that its vendor offers in its place."""

    @property
    def input_window(self) -> int | None:
        return self.max_input_tokens or self.max_context_tokens

    def scaled(self, tokens: int) -> int:
        """The plain estimate, which takes four characters for a token, in this model's tokens."""
        return int(tokens * 4 / self.characters_per_token)
