"""One tool call on screen: its line, the diffs of its edits, and the end of its output."""

from __future__ import annotations

import json

from textual.containers import VerticalGroup
from textual.content import Content
from textual.widgets import Static

from turnout import ToolCall, ToolResult
from turnout.agent import describe, tally
from turnout.schemas.text import excerpt, printable
from turnout.tui.lines import coloured_diff, first_lines, set_text
from turnout.tui.tail import Tail

_LIVE_LINES, _KEPT_LINES, _DIFF_LINES = 8, 4, 40


class ToolView(VerticalGroup):
    def __init__(self, call: ToolCall) -> None:
        self._title = Static(classes="tool")
        self._diffs, self._output = Static(classes="diff"), Static(classes="output")
        self._outcome = Static(classes="tool")
        super().__init__(self._title, self._diffs, self._output, self._outcome)
        self._diffs.display = self._output.display = self._outcome.display = False
        self._call, self._worker, self._tail = call, "", Tail()
        self._edits: list[Content] = []
        self._is_stale = False
        self._show("…")

    def delegated(self, model: str) -> None:
        self._worker = f"\n  └ {printable(model)}"
        self._show("…")

    def printed(self, text: str) -> None:
        """Kept until the next `flush`, since a command can print faster than a screen can draw."""
        self._tail.add(text)
        self._is_stale = True

    def flush(self) -> None:
        if self._is_stale:
            self._draw_output(_LIVE_LINES)

    def edited(self, path: str, diff: str) -> None:
        hunks = diff.split("\n", 2)[-1]
        lines = first_lines(hunks, _DIFF_LINES, "; /diff shows them")
        self._edits += [Content(printable(f"{path} {tally(diff)}")), coloured_diff(lines)]
        self._diffs.update(Content("\n").join(self._edits))
        self._diffs.display = True

    def finished(self, result: ToolResult) -> None:
        for part in (self._title, self._outcome):
            part.set_class(result.is_error, "failed")
        text, said = result.text.rstrip(), ""
        if result.is_error:
            text, _, said = text.rpartition("\n")
        if self._call.name == "delegate" and result.text[:1] + result.text[-1:] == "{}":
            said = _delegation(result.text)
        if self._call.name != "shell":
            self._tail = Tail()
        elif text and not self._tail.is_sound:
            # The result is in its right encoding, and is all that a resumed session has.
            self._tail = Tail(text)
        self._draw_output(_KEPT_LINES)
        mark, said = "✗" if result.is_error else "✓", excerpt(said, 100)
        self._show(mark, f" · {said}" if said and self._worker else "")
        set_text(self._outcome, f"  └ {said}" if said and not self._worker else "")

    def _draw_output(self, most: int) -> None:
        self._is_stale = False
        set_text(self._output, "\n".join(self._tail.lines(most)))

    def _show(self, mark: str, tail: str = "") -> None:
        self._title.update(Content(f"{mark} {describe(self._call)}{self._worker}{tail}"))


def _delegation(text: str) -> str:
    try:
        result = json.loads(text)
        return str(result["error"] or result["output"])
    except (ValueError, KeyError):  # It was too long, and was clipped.
        return ""
