"""Makes a conversation acceptable to the model that takes it next, whoever wrote it so far.

The result depends only on the messages before each point, so it is the same on every request and
the provider's prompt cache stays valid.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable

from msgspec.structs import replace

from turnout.schemas.messages import (
    REFUSED,
    Block,
    Image,
    Message,
    Reasoning,
    Text,
    ToolCall,
    ToolResult,
)
from turnout.schemas.models import Model

_ID = re.compile(r"[a-zA-Z0-9_-]{1,40}")
_NOT_IN_NAME = re.compile(r"[^a-zA-Z0-9_-]")
UNFINISHED = "The tool did not finish, because the turn was interrupted."
_WITHHELD = (Text("(Something is left out here, because it led to a refusal.)"),)


def portable(messages: Iterable[Message], model: str, facts: Model) -> tuple[Message, ...]:
    """System messages are left out: they go in a request's own field."""
    rewriter = _Rewriter(model)
    for message in messages:
        rewriter.add(message)
    rewriter.answer_calls()
    merged: list[Message] = []
    for message in rewriter.done:
        message = _within(message, facts)
        if merged and merged[-1].role == message.role != "tool":
            message = replace(message, content=merged.pop().content + message.content)
        merged.append(message)
    if not merged or merged[0].role != "user":
        merged.insert(0, Message("user", (Text("(The conversation begins here.)"),)))
    return tuple(merged)


class _Rewriter:
    def __init__(self, model: str) -> None:
        self._vendor = _vendor(model)
        self.done: list[Message] = []
        self._ids: set[str] = set()
        self._calls: list[tuple[str, str]] = []
        """The last answer's calls: each one's id as it was, and as it is sent."""
        self._results: dict[str, ToolResult] = {}

    def add(self, message: Message) -> None:
        if message.native and message.native.get(REFUSED):
            self._refused(by_this_vendor=_vendor(message.model or "") == self._vendor)
            return
        for block in message.content:
            if isinstance(block, ToolResult):
                self._result(block)
        if message.role not in ("user", "assistant"):
            return
        blocks = [block for block in message.content if not _is_blank(block)]
        if message.role == "user":
            blocks = [block for block in blocks if isinstance(block, Text | Image)]
        elif _vendor(message.model or "") != self._vendor:
            blocks = [_unsigned(block) for block in blocks if not isinstance(block, Reasoning)]
        if message.role == "assistant":  # No vendor takes a picture in that role.
            blocks = [Text("(an image)") if isinstance(b, Image) else b for b in blocks]
        if any(isinstance(block, Text | Image | ToolCall) for block in blocks):
            self.answer_calls()
            kept = (self._call(b) if isinstance(b, ToolCall) else b for b in blocks)
            self.done.append(replace(message, content=tuple(kept)))

    def _refused(self, *, by_this_vendor: bool) -> None:
        """A vendor that saw again what it had refused to answer would refuse every later turn."""
        if by_this_vendor and self._results:
            self._results = {sent: ToolResult(sent, _WITHHELD) for sent in self._results}
        elif by_this_vendor and self.done and self.done[-1].role == "user":
            self.done[-1] = Message("user", _WITHHELD)
        for at in reversed(range(len(self.done))):
            if self.done[at].role == "assistant":
                # A CLI's own session holds the refused text, so it must not be resumed.
                self.done[at] = replace(self.done[at], native=None)
                break

    def _call(self, call: ToolCall) -> ToolCall:
        sent = call.id
        if sent in self._ids or not _ID.fullmatch(sent):
            seed = f"{len(self._ids)} {call.id}".encode(errors="replace")
            sent = f"call_{hashlib.sha256(seed).hexdigest()[:24]}"
        self._ids.add(sent)
        self._calls.append((call.id, sent))
        return replace(call, id=sent, name=_NOT_IN_NAME.sub("_", call.name)[:64] or "tool")

    def _result(self, result: ToolResult) -> None:
        """One whose call is not in the last answer has nothing to attach to, and is dropped."""
        for original, sent in self._calls:
            if original == result.call_id and sent not in self._results:
                parts = tuple(part for part in result.content if not _is_blank(part))
                self._results[sent] = ToolResult(
                    sent, parts or (Text("(no output)"),), result.is_error
                )
                return

    def answer_calls(self) -> None:
        if self._calls:
            results = (
                self._results.get(sent) or ToolResult(sent, (Text(UNFINISHED),), is_error=True)
                for _, sent in self._calls
            )
            self.done.append(Message("tool", tuple(results)))
            self._calls, self._results = [], {}


def _vendor(model: str) -> str:
    """The provider, and behind a gateway the maker too: `openrouter:anthropic/...`."""
    provider, _, name = model.partition(":")
    return f"{provider}:{name.rpartition('/')[0]}"


def _unsigned(block: Block) -> Block:
    return replace(block, signed=None) if isinstance(block, ToolCall) else block


def _is_blank(block: Block) -> bool:
    return isinstance(block, Text) and (not block.text or block.text.isspace())


def _within(message: Message, facts: Model) -> Message:
    """What the model cannot take is told to it in words."""
    if facts.supports_images and facts.supports_tools:
        return message

    def told(block: Block) -> Block:
        if isinstance(block, Image) and not facts.supports_images:
            return Text("(an image, which this model cannot see)")
        if isinstance(block, ToolCall) and not facts.supports_tools:
            return Text(f"(called {block.name} with {json.dumps(block.arguments)})")
        if isinstance(block, ToolResult):
            block = replace(block, content=tuple(map(told, block.content)))
            return block if facts.supports_tools else Text(f"(tool result)\n{block.text}")
        return block

    role = "user" if message.role == "tool" and not facts.supports_tools else message.role
    return replace(message, role=role, content=tuple(map(told, message.content)))
