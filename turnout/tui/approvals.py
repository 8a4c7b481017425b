"""Asks the user whether a tool may act."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from textual import events
from textual.app import App, ComposeResult
from textual.containers import Vertical, VerticalScroll
from textual.content import Content
from textual.screen import ModalScreen
from textual.widgets import Static

from turnout.agent import Approval, Refusal
from turnout.schemas.text import printable
from turnout.tui.lines import coloured_diff, line, set_text


class Approvals:
    """`keep` is given what the user typed into a dialog that was no answer to it."""

    def __init__(self, app: App[None], keep: Callable[[str], object]) -> None:
        self._app, self._keep = app, keep
        self.granted: set[str] = set()

    async def ask(self, approval: Approval) -> bool | Refusal:
        if approval.kind in self.granted and not approval.always_ask:
            return True
        screen = ApprovalScreen(approval, self._keep)
        decided = asyncio.Queue[str | Refusal | None]()
        await self._app.push_screen(screen, decided.put_nowait)
        try:
            answer = await decided.get()
        except asyncio.CancelledError:
            if self._app.screen_stack and screen.is_active:
                screen.refuse()
            raise
        self.granted |= {approval.kind} if answer == "always" else set()
        return answer if isinstance(answer, Refusal) else answer is not None


class ApprovalScreen(ModalScreen[str | Refusal]):
    """Gives back yes, always or a refusal. Each takes its letter and Enter, so that a message
    which the user was typing when the question appeared cannot approve it.
    """

    def __init__(self, approval: Approval, keep: Callable[[str], object]) -> None:
        super().__init__()
        self._approval, self._keep, self._typed = approval, keep, ""

    def compose(self) -> ComposeResult:
        approval = self._approval
        lines = printable(approval.detail).split("\n")
        detail = coloured_diff(lines) if approval.kind == "write" else Content("\n".join(lines))
        always = "" if approval.always_ask else f"  a allow every {approval.kind}"
        with Vertical(classes="dialog"):
            yield line(f"{'A worker: ' * approval.by_worker}{approval.title}?", "title")
            yield VerticalScroll(Static(detail))
            scroll = f"  ↑↓ {len(lines):,} lines" if lines[1:] else ""
            yield line(f"y yes  n [reason] no{always}  then Enter{scroll}", "keys")
            yield line(">", "typed")

    def refuse(self) -> None:
        self._keep(self._typed if len(self._typed) > 1 else "")
        self.dismiss(Refusal(""))

    def on_paste(self, event: events.Paste) -> None:
        event.stop()
        self._type(self._typed + event.text)

    def on_key(self, event: events.Key) -> None:
        if event.key == "escape":
            self.refuse()
        elif event.key == "enter":
            self._answer()
        elif event.key == "backspace":
            self._type(self._typed[:-1])
        elif event.is_printable:
            self._type(self._typed + (event.character or ""))
        else:
            return
        event.stop()

    def _answer(self) -> None:
        word, _, reason = self._typed.strip().partition(" ")
        word = word.lower()
        if word.rstrip(",.:;") in ("n", "no"):
            self.dismiss(Refusal(reason.strip()))
        elif word in ("y", "yes") and not reason:
            self.dismiss("yes")
        elif word in ("a", "always") and not reason and not self._approval.always_ask:
            self.dismiss("always")
        elif word:
            self._keep(self._typed)
            self._typed = ""
            self._say("> (That is no answer, so it is kept as your next message.)")

    def _type(self, text: str) -> None:
        self._typed = text
        self._say(f"> {text[-300:]}")

    def _say(self, text: str) -> None:
        set_text(self.query_one(".typed", Static), text)
