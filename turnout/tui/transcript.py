"""The conversation on screen. What a model or a tool wrote is shown as text, never as markup."""

from __future__ import annotations

import json

from markdown_it import MarkdownIt
from markdown_it.rules_core import StateCore
from textual.containers import VerticalGroup
from textual.content import Content
from textual.widgets import Markdown, Static

from turnout import RouteDecided, ToolCall, ToolResult, TurnRecord
from turnout.agent import describe
from turnout.schemas.text import excerpt, printable

_MOST_LINES_ECHOED = 12
_MOST_MESSAGES_RESTORED = 40


def line(text: str, kind: str) -> Static:
    return Static(Content(printable(text)), classes=kind)


def _parser() -> MarkdownIt:
    # With HTML on, `Vec<String>` would be taken for a tag and vanish.
    parser = MarkdownIt("gfm-like", {"html": False})
    parser.core.ruler.push("printable", _disarm)
    return parser


def _disarm(state: StateCore) -> None:
    """Parsing decodes entities and a link's %1B, so control characters can appear after it."""
    for block in state.tokens:
        for token in (block, *(block.children or ())):
            token.content = printable(token.content)


def _answer(text: str) -> Markdown:
    return Markdown(printable(text), parser_factory=_parser, open_links=False)


def _said(message: str) -> Static:
    lines = message.split("\n")
    more = (
        [f"… {len(lines) - _MOST_LINES_ECHOED:,} more lines"] if lines[_MOST_LINES_ECHOED:] else []
    )
    return line("\n".join([*(each[:2000] for each in lines[:_MOST_LINES_ECHOED]), *more]), "said")


def _heading(model: str | None, decision: RouteDecided) -> Static:
    if model is None or decision.winner is None:
        return line("no model available", "error")
    why = decision.winner.why if model == decision.chosen_model else "/route override"
    name, reason = printable(model), printable(f" · {why}")
    return Static(Content.assemble((name, "bold"), (reason, "dim")), classes="heading")


class ToolLine(Static):
    def __init__(self, call: ToolCall) -> None:
        super().__init__(classes="tool")
        self._call, self._worker = call, ""
        self._show("…")

    def delegated(self, model: str) -> None:
        self._worker = f"\n  └ {printable(model)}"
        self._show("…")

    def finished(self, result: ToolResult) -> None:
        self.set_class(result.is_error, "failed")
        said = result.text.rstrip().rpartition("\n")[2] if result.is_error else ""
        if (
            self._call.name == "delegate"
            and result.text.startswith("{")
            and result.text.endswith("}")
        ):
            said = _delegation(result.text)
        apart = " · " if self._worker else "\n  └ "
        self._show("✗" if result.is_error else "✓", said and apart + excerpt(said, 100))

    def _show(self, mark: str, tail: str = "") -> None:
        self.update(Content(f"{mark} {describe(self._call)}{self._worker}{tail}"))


def _delegation(text: str) -> str:
    try:
        result = json.loads(text)
        return str(result["error"] or result["output"])
    except (ValueError, KeyError):  # It was too long, and was clipped.
        return ""


class TurnView(VerticalGroup):
    """One message and all that came of it."""

    def __init__(self, message: str) -> None:
        super().__init__(_said(message))
        self._open: Markdown | None = None
        self._waiting: list[str] = []
        self._heading: Static | None = None
        self.tools: dict[str, ToolLine] = {}

    @classmethod
    def of(cls, record: TurnRecord) -> TurnView:
        view = cls("(forgotten)" if record.message is None else record.message)
        add = view.compose_add_child
        add(_heading(record.model, record.decision))
        if (earlier := len(record.messages) - _MOST_MESSAGES_RESTORED) > 0:
            add(line(f"… {earlier:,} earlier steps", "note"))
        for message in record.messages[-_MOST_MESSAGES_RESTORED:]:
            if message.role == "assistant" and message.text.strip():
                add(_answer(message.text))
            for block in message.content:
                if isinstance(block, ToolCall):
                    add(view.tools.setdefault(block.id, ToolLine(block)))
                elif isinstance(block, ToolResult) and (
                    tool := view.tools.pop(block.call_id, None)
                ):
                    tool.finished(block)
        for call_id, tool in view.tools.items():
            tool.finished(ToolResult(call_id, is_error=True))
        if record.model and record.ending != "completed":
            add(line(f"({record.ending or 'interrupted'})", "note"))
        return view

    async def head(self, model: str, decision: RouteDecided, *, again: bool = False) -> None:
        if again and self._heading:
            await self._heading.remove()
        self._heading = _heading(model, decision)
        await self.add(self._heading)

    def write(self, text: str) -> None:
        """Kept until the next `flush`, since a model can write faster than a screen can draw."""
        self._waiting.append(text)

    async def flush(self) -> None:
        async with self.lock:
            text, self._waiting = printable("".join(self._waiting).replace("\r", "")), []
            if text and self._open is None:
                self._open = _answer("")
                await self.mount(self._open)
            if text and self._open:
                await self._open.append(text)

    async def cancelled(self) -> None:
        for call_id, tool in self.tools.items():
            tool.finished(ToolResult(call_id, is_error=True))
        await self.add(line("(cancelled)", "note"))

    async def add(self, widget: Static) -> None:
        await self.settle()
        await self.mount(widget)

    async def settle(self) -> None:
        """Ends the text being streamed, and reads it once more as a whole."""
        await self.flush()
        done, self._open = self._open, None
        if done:
            await done.update(done.source)
