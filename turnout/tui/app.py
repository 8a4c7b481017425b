"""The chat screen: its keys, and what becomes of each line that is typed."""

from __future__ import annotations

from collections.abc import Callable

from textual.app import App, ComposeResult
from textual.binding import Binding
from textual.containers import VerticalScroll
from textual.widgets import Static

from turnout import Router, Session, SessionStatus, TurnoutError
from turnout.agent import (
    COMMANDS,
    Agent,
    AgentCommand,
    Approver,
    Instructions,
    command_in,
    near_miss,
    off_loop,
)
from turnout.tui.approvals import Approvals, ApprovalScreen
from turnout.tui.completion import Completer
from turnout.tui.history import InputHistory
from turnout.tui.lines import set_text
from turnout.tui.prompt import PromptBox
from turnout.tui.runner import TurnRunner
from turnout.tui.screens import TraceScreen
from turnout.tui.status import Route, status_line
from turnout.tui.transcript import TranscriptView

_KEYS = (
    "Enter sends, Ctrl-J starts a line, Tab completes. Esc stops the turn.\n"
    "F2 rates the last answer good, F3 bad. Ctrl-T shows why it got its model.\n"
    "PgUp and PgDn scroll. Ctrl-D quits."
)
_OWN = {"/help": ("", "Keys and commands"), "/quit": ("", "Leave; --resume comes back")}


class Chat(App[None]):
    CSS_PATH = "app.tcss"
    ENABLE_COMMAND_PALETTE = False
    BINDINGS = [
        Binding("escape", "stop"),
        Binding("ctrl+c", "interrupt", priority=True),
        Binding("ctrl+d", "leave", priority=True),
        Binding("ctrl+t", "trace"),
        Binding("f2", "rate('good')"),
        Binding("f3", "rate('bad')"),
        Binding("pageup", "page(-1)", priority=True),
        Binding("pagedown", "page(1)", priority=True),
    ]

    def __init__(
        self,
        router: Router,
        session: Session,
        agent: Callable[[Approver], Agent],
        *,
        has_tools: bool = True,
    ) -> None:
        super().__init__()
        self._router, self._session, self._has_tools = router, session, has_tools
        agents = {name: (command.usage, command.help) for name, command in COMMANDS.items()}
        self._commands = router.commands() | agents | _OWN
        self._banners, self._hints, self._status = (
            Static(id=n) for n in ("banners", "hints", "status")
        )
        self._completer = Completer(router, session.workspace, self._commands)
        self._recall, self._transcript = InputHistory(session), TranscriptView(session)
        self._prompt = PromptBox(self._completer, self._recall, self._hints)
        self._approvals = Approvals(self, self._prompt, self._transcript)
        self._agent = agent(self._approvals.ask)
        self._runner = TurnRunner(
            self._agent,
            session,
            self._transcript,
            approve=self._approvals.ask,
            put_back=self._put_back,
            offer=self._prompt.offer,
            status=self._refresh,
            crash=self._handle_exception,
        )
        self._questioned = ""
        self.unsent = ""
        """What had been typed and not sent when the chat ended."""

    def compose(self) -> ComposeResult:
        self._banners.display = self._hints.display = False
        yield from (self._transcript, self._banners, self._hints, self._prompt, self._status)

    async def on_mount(self) -> None:
        self._prompt.focus()
        self._recall.begin_with(turns := await self._transcript.resume())
        self._runner.last_answer = next(
            (t.id for t in reversed(turns) if t.messages and not t.cleared), None
        )
        if routed := [turn for turn in turns if turn.model]:
            self._runner.last_route = Route(routed[-1].model or "", routed[-1].decision)
        if not turns:
            place = f"Session {self._session.id} in {self._session.workspace}"
            await self._transcript.say(f"{place}\n{_KEYS}", "note")
        await self._name_instructions()
        self._transcript.anchor()
        await self._refresh()
        await self._completer.learn_phrases()
        # One poll covers a saved policy, another process's outage, and the clock running one out.
        self.set_interval(0.25, self._refresh)
        self.set_interval(0.05, self._runner.draw)

    async def on_unmount(self) -> None:
        self._put_back(*self._runner.withdraw(), self._prompt.text)
        await self._runner.close()
        await self._agent.aclose()

    def _put_back(self, *texts: str) -> None:
        if self.screen_stack:
            self._prompt.put_back(*texts)
        else:  # The chat is closing, and the box is gone.
            self.unsent = "\n".join(filter(None, [*texts, self.unsent]))

    async def _name_instructions(self) -> None:
        if self._has_tools and self._session.workspace:
            found = await off_loop(Instructions, self._session.workspace)
            if found.files:
                await self._transcript.say(f"Instructions: {', '.join(found.files)}", "note")
            if found.notices:
                await self._transcript.say("\n".join(found.notices), "notice")

    async def _refresh(self) -> SessionStatus | None:
        try:
            status = await off_loop(self._session.status)
        except TurnoutError as error:
            set_text(self._banners, str(error))
            return None
        runner, granted = self._runner, self._approvals.granted
        set_text(self._banners, "\n".join(status.banners.values()))
        summary = status_line(
            status, runner.last_route, busy=runner.busy, queued=runner.queued, granted=granted
        )
        set_text(self._status, summary)
        if runner.busy:
            self._prompt.placeholder = "Esc stops this. A message sent now waits for it."
        elif runner.last_answer:
            self._prompt.placeholder = "Ask anything. F2 if that answer was good, F3 if bad."
        else:
            self._prompt.placeholder = "Ask anything. / for commands, @ for a file or a model."
        return status

    async def on_prompt_box_submitted(self, event: PromptBox.Submitted) -> None:
        text = event.text
        insisted, self._questioned = text == self._questioned, ""
        self._transcript.anchor()
        if not text:
            self._runner.answered.set()
        elif text.lower() in ("/quit", "/exit"):
            self.exit()
        elif text.lower() == "/help":
            listed = self._commands.items()
            rows = (f"{f'{name} {usage}':30} {about}" for name, (usage, about) in listed)
            await self._transcript.say("\n".join([*rows, "", _KEYS]), "reply")
        elif command := command_in(text):
            await self._run(command, text)
        elif not insisted and (question := near_miss(text, [*self._commands, "/exit"])):
            self._questioned = text
            self._prompt.put_back(text)
            await self._transcript.say(f"{question}\nEnter again sends it as it is.", "notice")
        elif not await self._engine_took(text):
            self._runner.send(text, self._completer.models)
        await self._refresh()

    async def _run(self, command: AgentCommand, text: str) -> None:
        if not command.changes:
            await self._runner.carry_out(command, text)
        elif self._runner.busy:
            self._prompt.put_back(text)
            await self._transcript.say(
                f"{command.name} cannot run yet. Esc stops the turn.", "notice"
            )
        else:
            self._runner.start(command, text)

    async def _engine_took(self, text: str, kind: str = "reply") -> bool:
        try:
            width = self._transcript.size.width - 5
            if (reply := await off_loop(self._session.command, text, width=width)) is None:
                return False
            await self._transcript.say(reply, kind)
            if text.lower().startswith("/route"):
                self._runner.answered.set()
        except TurnoutError as error:
            await self._transcript.say(str(error), "error")
        return True

    async def action_rate(self, word: str) -> None:
        if turn_id := self._runner.last_answer:
            self._transcript.anchor()
            await self._engine_took(f"/rate {word} {turn_id}", "note")
        else:
            set_text(self._hints, "There is no answer to rate yet.")

    def action_stop(self) -> None:
        # What was typed ahead goes back in the box, rather than out or away.
        self._prompt.put_back(*self._runner.withdraw())
        self._runner.cancel()

    def action_interrupt(self) -> None:
        if self._runner.busy:
            self.action_stop()
        elif selected := self.screen.get_selected_text():
            self.copy_to_clipboard(selected)
        elif self._prompt.text:
            self._prompt.discard()
        else:
            set_text(self._hints, "Nothing is running. Ctrl-D quits.")

    def action_leave(self) -> None:
        if self._prompt.text.strip() or self._runner.queued:
            set_text(self._hints, "You have unsent text. To quit, clear it with Ctrl-C first.")
        elif len(self.screen_stack) == 1 or not self._runner.busy:
            self.exit()

    def action_trace(self) -> None:
        if len(self.screen_stack) == 1:
            self.push_screen(TraceScreen(self._router, self._session))

    async def action_page(self, direction: int) -> None:
        scroller = self.screen.query(VerticalScroll).first()
        if isinstance(self.screen, ApprovalScreen):
            # The transcript and the dialog below it page as one text.
            above = self._transcript
            if scroller.scroll_y <= 0 if direction < 0 else above.scroll_y < above.max_scroll_y:
                scroller = above
        if direction < 0 and scroller is self._transcript and scroller.scroll_y <= 0:
            await self._transcript.page_back()
        else:
            scroller.scroll_relative(y=direction * (scroller.size.height - 2), animate=False)
