"""Offline token estimates: one figure for every candidate, at constant cost for ASCII."""

import json
from collections.abc import Iterable

from turnout.schemas.messages import Image, Message, Reasoning, Text, ToolCall, ToolDefinition

# Providers scale a picture down before counting it, so its size in bytes says nothing.
IMAGE_TOKENS = 1600
_FRAMING_TOKENS = 4
_ASCII = bytes(range(128))


def estimate_tokens(text: str) -> int:
    """A token for four ASCII characters, and for three bytes of any other script."""
    if text.isascii():
        return (len(text) + 3) // 4
    data = text.encode(errors="replace")
    other = len(data.translate(None, _ASCII))
    return (len(data) - other + 3) // 4 + (other + 2) // 3


def message_tokens(message: Message) -> int:
    total = _FRAMING_TOKENS
    for block in message.blocks():
        if isinstance(block, Text | Reasoning):
            total += estimate_tokens(block.text)
        elif isinstance(block, Image):
            total += IMAGE_TOKENS
        elif isinstance(block, ToolCall):
            total += estimate_tokens(block.name + json.dumps(block.arguments, ensure_ascii=False))
    return total


def overhead_tokens(system: str, tools: Iterable[ToolDefinition]) -> int:
    """Of what goes with every request."""
    definitions = (f"{t.name} {t.description} {json.dumps(t.parameters)}" for t in tools)
    return estimate_tokens(system) + sum(map(estimate_tokens, definitions))
