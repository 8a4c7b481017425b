"""The input box."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress
from os.path import commonprefix

from textual import events
from textual.binding import Binding
from textual.message import Message
from textual.widgets import Static, TextArea

from turnout import TurnoutError
from turnout.tui.completion import Completer, Completions
from turnout.tui.history import InputHistory
from turnout.tui.lines import set_text

_MOST_HINTS = 8
_PAUSE_SECONDS = 2.0


class PromptBox(TextArea):
    """Enter sends. Pasted text keeps its lines. What Tab would complete is shown in `hints`."""

    BINDINGS = [Binding("ctrl+j,shift+enter", "new_line", show=False)]

    class Submitted(Message):
        def __init__(self, text: str) -> None:
            super().__init__()
            self.text = text

    def __init__(self, completer: Completer, recall: InputHistory, hints: Static) -> None:
        super().__init__(highlight_cursor_line=False, compact=True)
        self._completer, self._recall, self._hints = completer, recall, hints
        self._chosen: int | None = None
        self._typed_at, self._waiting = float("-inf"), ""

    def put_back(self, *texts: str) -> None:
        """In front of whatever has been typed since."""
        self._set("\n".join(filter(None, [*texts, self.text])))

    def keep(self, text: str) -> None:
        """As if it had been typed here, since it may be the rest of a word."""
        self.insert(text)

    def offer(self, text: str) -> None:
        """Only an empty box takes it."""
        self._set(self.text or text)

    async def paused(self, hint: str) -> None:
        """Returns once the box is empty or typing has paused, and shows `hint` until then."""
        try:
            while self.text and time.monotonic() - self._typed_at < _PAUSE_SECONDS:
                self._waiting = hint
                self._hint()
                await asyncio.sleep(0.05)
        finally:
            if self._waiting:
                self._waiting = ""
                self._hint()

    def on_paste(self) -> None:
        self._typed_at = time.monotonic()

    def discard(self) -> None:
        """Up brings it back."""
        self._recall.add(self.text.strip())
        self._set("")

    def action_new_line(self) -> None:
        self.insert("\n")

    @property
    def _before(self) -> str:
        return self.get_text_range((0, 0), self.cursor_location)

    async def on_text_area_changed(self) -> None:
        before, self._chosen = self._before, None
        if before in ("/", "@"):
            with suppress(TurnoutError):
                await self._completer.learn_phrases()
        if before.endswith("@") or self._completer.wants_files(before):
            listing = self._completer.list_files(again=True)
            listing.add_done_callback(lambda _: self.call_later(self._hint))
        self._hint()

    def _hint(self) -> None:
        found = list(self._completer.complete(self._before).choices.items())
        rows = [
            f"{'›' if at == (self._chosen or 0) else ' '} {phrase:18} {about}"
            for at, (phrase, about) in enumerate(found)
        ]
        first = max((self._chosen or 0) + 1 - _MOST_HINTS, 0)
        set_text(self._hints, "\n".join(rows[first : first + _MOST_HINTS]) or self._waiting)

    async def _on_key(self, event: events.Key) -> None:
        self._typed_at = time.monotonic()
        step = {"up": 1, "down": -1}.get(event.key)
        if event.key == "tab" or (event.key == "enter" and self._chosen is not None):
            if "@" in self._before:
                await self._completer.list_files()
            self._complete(self._completer.complete(self._before))
        elif event.key == "enter":
            text = self.text.strip()
            self.discard()
            self.post_message(self.Submitted(text))
        elif step and (not self.text or self._recall.is_showing(self.text)):
            with suppress(TurnoutError):
                self._set(await self._recall.step(step, self.text))
        elif step and len(choices := self._completer.complete(self._before).choices) > 1:
            self._chosen = ((self._chosen or 0) - step) % len(choices)
            self._hint()
        else:
            return
        event.stop()
        event.prevent_default()

    def _complete(self, found: Completions) -> None:
        typed, choices, chosen = found.typed, list(found.choices), self._chosen
        self._chosen = None
        if not choices:
            return
        text = choices[min(chosen or 0, len(choices) - 1)]
        text += "" if text.endswith("/") else " "
        shared = commonprefix(choices)  # noqa: RUF071 - by character is what is wanted
        goes_on = len(shared) > len(typed) and shared.lower().startswith(typed.lower())
        if chosen is None and choices[1:] and goes_on:
            text = shared
        row, column = self.cursor_location
        done = self.replace(text, (row, column - len(typed)), (row, column))
        self.move_cursor(done.end_location)

    def _set(self, text: str) -> None:
        if text != self.text:
            self.load_text(text)
            self.move_cursor(self.document.end)
