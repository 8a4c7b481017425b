"""Has a model sum up the older part of a conversation."""

from __future__ import annotations

import json
from collections.abc import Iterator

from msgspec.structs import replace

from turnout import CallError, Compaction, Image, Message, Text, ToolCall, ToolResult, TurnoutError
from turnout.adapters.base import Reply, Request
from turnout.adapters.portable import portable
from turnout.agent.calls import ModelCalls
from turnout.agent.cues import REFUSES
from turnout.agent.limits import fitted
from turnout.schemas.text import clipped
from turnout.schemas.tokens import estimate_tokens, message_tokens

_ASK = (
    "Write a summary of {what}. It will replace the older messages, and you will go on working "
    "from it. In at most {words} words, give: what the user wants, with each standing instruction "
    "in the user's own words; what is done, and in which files; what was learned, with exact "
    "names, paths and commands; what was tried and failed; and what is still to do. {focus}Reply "
    "with the summary and nothing else, and call no tool."
)
_TOOL_CHARACTERS = 1500
_HALVINGS = 5
_OPENING = 80


class NoSummary(TurnoutError):
    """The model answered, but with nothing that can stand for the conversation."""


class Summary:
    def __init__(self, compaction: Compaction, calls: ModelCalls, focus: str) -> None:
        self._compaction, self._calls = compaction, calls
        self._focus = f"The user asks you to attend to this: {focus}\n" if focus.strip() else ""
        self._room = max(3 * compaction.summary_tokens, 1024)
        self.is_cut_off = False

    async def written(self, usual: Request) -> str:
        """`usual` is the request that would be sent next. Asking at its end reads its cache."""
        asked = Message("user", (Text(self._ask("this conversation so far")),))
        messages = portable([*self._compaction.messages, asked], usual.model, usual.facts)
        request = replace(usual, messages=messages, output_schema=None, read_only=True)
        window, needed = usual.facts.input_window, 2 * self._compaction.summary_tokens + 200
        has_room = window is None or self._compaction.tokens + needed <= window
        if has_room and self._compaction.cause != "overflow":
            try:
                reply = await self._call(request)
                if not reply.message.tool_calls:
                    return self._usable(reply)
            except CallError as error:
                if error.failure != "context_overflow":
                    raise
        return await self._from_transcript(replace(request, system="", tools=(), cache=False))

    async def _from_transcript(self, bare: Request) -> str:
        """As plain text with no tools, a piece at a time if the window is too small for it all."""
        text, summary = "\n\n".join(_lines(self._compaction.older, bare)), ""
        window = min(bare.facts.input_window or self._compaction.tokens, self._compaction.tokens)
        per_token = len(text) / max(bare.facts.scaled(estimate_tokens(text)), 1)
        size, halvings = max(int(0.6 * max(window, 2000) * per_token), 1), 0
        while text:
            earlier = f"Summary of what came before:\n{summary}\n\n" if summary else ""
            prompt = f"<transcript>\n{earlier}{text[:size]}\n</transcript>\n\n"
            asked = Message("user", (Text(prompt + self._ask("the whole transcript above")),))
            try:
                reply = await self._call(replace(bare, messages=(asked,)))
            except CallError as error:
                if error.failure != "context_overflow" or halvings == _HALVINGS:
                    raise
                size, halvings = max(min(size, len(text)) // 2, 1), halvings + 1
                continue
            summary, text = self._usable(reply), text[size:]
        return summary

    def _ask(self, what: str) -> str:
        most = self._compaction.facts.max_output_tokens or self._room
        words = min(self._compaction.summary_tokens * 2 // 3, most // 2)
        return _ASK.format(what=what, words=words, focus=self._focus)

    async def _call(self, request: Request) -> Reply:
        # A smaller limit would change a thinking budget, and with it the cached prompt.
        most = None if request.facts.supports_thinking else self._room
        if most and (window := request.facts.input_window):
            most = min(most, window // 6)
        return await self._calls.call(fitted(request, most), may_double=True)

    def _usable(self, reply: Reply) -> str:
        text = reply.message.text.strip()
        if reply.stop == "refusal" or REFUSES.search(text[:_OPENING].partition("\n")[0]):
            raise NoSummary("the model declined to write it")
        if not text or reply.message.tool_calls:
            raise NoSummary("the model wrote none")
        if estimate_tokens(text) > max(
            sum(map(message_tokens, self._compaction.older)), self._room
        ):
            raise NoSummary("it is longer than what it would replace")
        self.is_cut_off |= reply.stop == "max_tokens"
        return text


def _lines(messages: list[Message], request: Request) -> Iterator[str]:
    # Made portable first, so that what a vendor has refused stays out.
    able = replace(request.facts, supports_tools=True)
    for message in portable(messages, request.model, able):
        for block in message.content:
            match block:
                case Text():
                    yield f"{message.role}: {block.text}"
                case Image():
                    yield f"{message.role}: (an image)"
                case ToolCall():
                    given = json.dumps(block.arguments, ensure_ascii=False)
                    yield f"assistant called {block.name}: {clipped(given, _TOOL_CHARACTERS)}"
                case ToolResult():
                    outcome = "failed" if block.is_error else "returned"
                    yield f"the tool {outcome}: {clipped(block.text, _TOOL_CHARACTERS)}"
