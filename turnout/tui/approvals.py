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
from turnout.tui.prompt import PromptBox
from turnout.tui.transcript import TranscriptView


class Approvals:
    """One question at a time, below the transcript, and never in the middle of typing."""

    def __init__(self, app: App[None], prompt: PromptBox, transcript: TranscriptView) -> None:
        self._app, self._prompt, self._transcript = app, prompt, transcript
        self._asking = asyncio.Lock()
        self.granted: set[str] = set()

    async def ask(self, approval: Approval) -> bool | Refusal:
        async with self._asking:
            if approval.kind in self.granted and not approval.always_ask:
                return True
            await self._prompt.paused("An approval is waiting. It opens when you stop typing.")
            try:
                return await self._show(approval)
            finally:
                self._transcript.styles.max_height = None

    async def _show(self, approval: Approval) -> bool | Refusal:
        prompt, had_draft = self._prompt, bool(self._prompt.text)

        def keep(text: str) -> None:
            # It goes on from a draft, but not from a queued message that has just been put back.
            is_apart = text and not had_draft and prompt.text[-1:].strip()
            prompt.keep(f"\n{text}" if is_apart else text)

        screen = ApprovalScreen(approval, keep, self._leave_rows)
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

    def _leave_rows(self, rows: int) -> None:
        """The transcript's last lines, which say why the tool is wanted, stay above the dialog."""
        self._transcript.styles.max_height = rows


class _Dialog(Vertical):
    def __init__(self, leave_rows: Callable[[int], object]) -> None:
        super().__init__(classes="dialog")
        self._leave_rows = leave_rows

    def fit(self) -> None:
        if self.is_attached and self.screen.is_active:
            self._leave_rows(self.app.size.height - self.outer_size.height)

    def on_resize(self) -> None:
        self.fit()


class ApprovalScreen(ModalScreen[str | Refusal]):
    """Gives back yes, always or a refusal. Each takes its letter and Enter, so that a message
    which the user was typing when the question appeared cannot approve it. `keep` is given
    what was typed and was no answer.
    """

    def __init__(
        self, approval: Approval, keep: Callable[[str], object], leave_rows: Callable[[int], object]
    ) -> None:
        super().__init__()
        self._dialog = _Dialog(leave_rows)
        self._approval, self._keep, self._typed = approval, keep, ""

    def compose(self) -> ComposeResult:
        approval = self._approval
        lines = printable(approval.detail).split("\n")
        detail = coloured_diff(lines) if approval.kind == "write" else Content("\n".join(lines))
        always = "" if approval.always_ask else f"  a allow every {approval.kind}"
        with self._dialog:
            yield line(f"{'A worker: ' * approval.by_worker}{approval.title}?", "title")
            yield VerticalScroll(Static(detail))
            scroll = f"  ↑↓ {len(lines):,} lines" if lines[1:] else ""
            yield line(f"y yes  n [reason] no{always}  then Enter{scroll}", "keys")
            yield line(">", "typed")

    def on_resize(self) -> None:
        self._dialog.fit()

    def refuse(self) -> None:
        self._keep("" if self._typed.lower() in ("y", "n", "a") else self._typed)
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
            self._keep(f"{self._typed} ")
            self._typed = ""
            self._say("> (That is no answer, so it is kept as your next message.)")

    def _type(self, text: str) -> None:
        self._typed = text
        self._say(f"> {text[-300:]}")

    def _say(self, text: str) -> None:
        set_text(self.query_one(".typed", Static), text)
