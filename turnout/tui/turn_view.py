"""One turn on screen, as it happens or as the log has it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from markdown_it import MarkdownIt
from markdown_it.rules_core import StateCore
from textual.containers import VerticalGroup
from textual.content import Content
from textual.widget import Widget
from textual.widgets import Markdown, Static

from turnout import RouteDecided, ToolCall, ToolResult, TurnRecord
from turnout.agent import (
    Delegated,
    Edited,
    Notice,
    TextDelta,
    ToolFinished,
    ToolOutput,
    ToolStarted,
)
from turnout.schemas.edits import MadeEdit
from turnout.schemas.text import printable
from turnout.tui.lines import first_lines, line
from turnout.tui.tool_view import ToolView

_MOST_LINES_ECHOED = 12
_MOST_MESSAGES_RESTORED = 40
UNSEEN = "The model will not see this message."


def is_taken_back(record: TurnRecord) -> bool:
    """The engine drops the message of a turn that was stopped or failed with nothing said."""
    is_answered = any(message.role != "user" for message in record.messages)
    return record.ending in ("cancelled", "failed") and not is_answered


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


def _heading(model: str | None, decision: RouteDecided) -> Static:
    if model is None or decision.winner is None:
        return line("no model available", "error")
    why = decision.winner.why if model == decision.chosen_model else "/route override"
    name, reason = printable(model), printable(f" · {why}")
    return Static(Content.assemble((name, "bold"), (reason, "dim")), classes="heading")


class TurnView(VerticalGroup):
    """One message and all that came of it."""

    def __init__(self, message: str, notes: Sequence[str] = ()) -> None:
        said = line("\n".join(first_lines(message, _MOST_LINES_ECHOED)), "said")
        super().__init__(said, *(line(note, "note") for note in notes))
        self.turn_id: str | None = None
        self.has_answer = False
        self._open: Markdown | None = None
        self._waiting: list[str] = []
        self._heading: Static | None = None
        self.tools: dict[str, ToolView] = {}

    @classmethod
    def of(cls, record: TurnRecord, edits: list[MadeEdit]) -> TurnView:
        view = cls("(forgotten)" if record.message is None else record.message)
        add = view.compose_add_child
        add(_heading(record.model, record.decision))
        if (earlier := len(record.messages) - _MOST_MESSAGES_RESTORED) > 0:
            add(line(f"… of {earlier:,} earlier steps, only the edits are shown", "note"))
        shown = defaultdict(list)
        for made in edits:
            shown[made.call_id].append(made)
        for at, message in enumerate(record.messages):
            if at >= earlier and message.role == "assistant" and message.text.strip():
                add(_answer(message.text))
            for block in message.content:
                if isinstance(block, ToolCall) and (at >= earlier or block.id in shown):
                    view.tools[block.id] = ToolView(block)
                    add(view.tools[block.id])
                    for made in shown.pop(block.id, ()):
                        view.tools[block.id].edited(made.edit.path, made.edit.diff)
                elif isinstance(block, ToolResult) and (
                    tool := view.tools.pop(block.call_id, None)
                ):
                    tool.finished(block)
        for call_id, tool in view.tools.items():
            tool.finished(ToolResult(call_id, is_error=True))
        if record.model and record.ending != "completed":
            add(line(f"({record.ending or 'interrupted'})", "note"))
        if is_taken_back(record):
            add(line(UNSEEN, "note"))
        if any(made.undone for made in edits):
            add(line("(These edits were undone.)", "note"))
        if record.cleared:
            view.add_class("cleared")
            add(line("(Cleared: the model no longer has this turn.)", "note"))
        return view

    async def head(self, model: str, decision: RouteDecided, *, again: bool = False) -> None:
        if again and self._heading:
            await self._heading.remove()
        self._heading = _heading(model, decision)
        await self.add(self._heading)

    async def hear(self, news: object) -> None:
        self.has_answer |= isinstance(news, TextDelta | ToolStarted)
        match news:
            case TextDelta():
                # Kept until the next `flush`, since a model can write faster than a screen draws.
                self._waiting.append(news.text)
            case Notice():
                await self.add(line(news.text, "notice"))
            case ToolStarted():
                self.tools[news.call.id] = tool = ToolView(news.call)
                await self.add(tool)
            case Delegated() if news.call_id in self.tools:
                self.tools[news.call_id].delegated(news.turn.model)
            case ToolOutput() if news.call_id in self.tools:
                self.tools[news.call_id].printed(news.text)
            case Edited() if news.call_id in self.tools:
                self.tools[news.call_id].edited(news.path, news.diff)
            case ToolFinished() if news.call.id in self.tools:
                self.tools.pop(news.call.id).finished(news.result)

    async def flush(self) -> None:
        for tool in self.tools.values():
            tool.flush()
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

    async def add(self, widget: Widget) -> None:
        await self.settle()
        await self.mount(widget)

    async def settle(self) -> None:
        """Ends the text being streamed, and reads it once more as a whole."""
        await self.flush()
        done, self._open = self._open, None
        if done:
            await done.update(done.source)
