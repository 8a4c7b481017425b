"""The conversation on screen. A resumed one is read from the log a few turns at a time."""

from __future__ import annotations

from textual.containers import VerticalScroll
from textual.widgets import Static

from turnout import Session, TurnRecord
from turnout.agent import off_loop
from turnout.tui.lines import coloured_diff, first_lines, line
from turnout.tui.turn_view import TurnView

_TURNS_AT_A_TIME = 6
_MOST_DIFF_LINES = 2000


class TranscriptView(VerticalScroll, can_focus=False):
    def __init__(self, session: Session) -> None:
        super().__init__(id="transcript")
        self._session = session
        self._oldest: str | None = None

    def began(self, turn_id: str) -> None:
        self._oldest = self._oldest or turn_id

    async def say(self, text: str, kind: str) -> None:
        if self.is_attached:
            await self.mount(_diffs(text) if kind == "diffs" else line(text, kind))

    async def clear(self) -> None:
        self._oldest = None
        await self.remove_children()

    async def resume(self) -> list[TurnRecord]:
        """Returns the latest turns. Those that were cleared away wait for `page_back`."""
        turns = await self._earlier()
        await self._prepend([turn for turn in turns if not turn.cleared])
        if turns and turns[0].cleared:
            note = line("The conversation was cleared. PgUp shows what came before.", "note")
            await self.mount(note, before=0 if self.children else None)
        return turns

    async def _earlier(self) -> list[TurnRecord]:
        return await off_loop(self._session.turns, _TURNS_AT_A_TIME, before=self._oldest)

    async def _prepend(self, turns: list[TurnRecord]) -> None:
        if turns:
            self._oldest = turns[0].id
            edits = await off_loop(self._session.edits.read)
            retried = {turn.retry_of for turn in turns}
            views = [
                TurnView.of(turn, [made for made in edits if made.turn_id == turn.id])
                for turn in turns
                if turn.id not in retried
            ]
            await self.mount_all(views, before=0 if self.children else None)

    async def page_back(self) -> None:
        if self.children and (turns := await self._earlier()):
            top = self.children[0]
            self.release_anchor()
            self.scroll_y = 0  # Anchoring a short transcript leaves it below zero.
            await self._prepend(turns)
            self.call_after_refresh(self.scroll_to_widget, top, animate=False)


def _diffs(text: str) -> Static:
    """The summary at the end is kept, however long the rest is."""
    body, _, summary = text.rpartition("\n\n")
    lines = first_lines(body, _MOST_DIFF_LINES, "; `turnout ask -c /diff` prints them all")
    return Static(coloured_diff([*lines, ""] * bool(body) + summary.split("\n")), classes="reply")
