"""Runs the chat's turns and the agent's commands, one at a time, and shows how they go."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from functools import partial

from turnout import Session, SessionStatus, TurnoutError
from turnout.agent import (
    ENDINGS,
    Agent,
    AgentCommand,
    Approver,
    Attachments,
    Notice,
    Routed,
    as_message,
    attachments_of,
    off_loop,
)
from turnout.tui.lines import line
from turnout.tui.status import Route
from turnout.tui.transcript import TranscriptView
from turnout.tui.turn_view import UNSEEN, TurnView, is_taken_back


class TurnRunner:
    """`put_back` returns to the input box whatever could not be sent, and `offer` a message that
    was stopped before any answer.
    """

    def __init__(
        self,
        agent: Agent,
        session: Session,
        transcript: TranscriptView,
        *,
        approve: Approver,
        put_back: Callable[..., object],
        offer: Callable[[str], object],
        status: Callable[[], Awaitable[SessionStatus | None]],
        crash: Callable[[Exception], object],
    ) -> None:
        self._agent, self._session, self._transcript = agent, session, transcript
        self._approve, self._put_back, self._status, self._crash = approve, put_back, status, crash
        self._offer = offer
        self._queue: deque[tuple[str, Callable[[], Awaitable[None]]]] = deque()
        self._task: asyncio.Task[None] | None = None
        self._view: TurnView | None = None
        self._questioned, self._is_stoppable = "", True
        self.answered = asyncio.Event()
        """Lets a turn go on that was waiting for the user's word on a suggestion."""
        self.last_answer: str | None = None
        """The id of the latest turn that gave the user something to judge."""
        self.last_route: Route | None = None

    @property
    def busy(self) -> bool:
        return self._task is not None and not self._task.done()

    @property
    def queued(self) -> int:
        return len(self._queue)

    def send(self, text: str, models: Collection[str]) -> None:
        self._enqueue(text, partial(self._take_turn, text, models))

    def start(self, command: AgentCommand, text: str) -> None:
        async def work() -> None:
            self._is_stoppable = command.is_slow
            try:
                await self.carry_out(command, text)
            finally:
                self._is_stoppable = True

        self._enqueue(text, work)

    def withdraw(self) -> list[str]:
        """Empties the queue."""
        texts = [text for text, _ in self._queue]
        self._queue.clear()
        return texts

    def cancel(self) -> None:
        if self._task and self._is_stoppable:
            self._task.cancel()

    async def close(self) -> None:
        self.cancel()
        if self._task:
            await asyncio.wait([self._task])

    async def draw(self) -> None:
        if self._view:
            await self._view.flush()

    def _enqueue(self, text: str, work: Callable[[], Awaitable[None]]) -> None:
        self._queue.append((text, work))
        if not self.busy:
            self._task = asyncio.create_task(self._work())

    async def _work(self) -> None:
        try:
            while self._queue:
                await self._queue.popleft()[1]()
        except Exception as error:
            self._crash(error)
        finally:
            self._task = self._view = None
            if self._queue:  # It was sent while the turn before was being stopped.
                self._task = asyncio.create_task(self._work())

    async def carry_out(self, command: AgentCommand, text: str) -> None:
        say = self._transcript.say

        async def hear(news: object) -> None:
            if isinstance(news, Notice):
                await say(news.text, "notice")

        try:
            reply = await command.run(self._agent, self._session, text, hear)
        except TurnoutError as error:
            await say(str(error), "error")
        except asyncio.CancelledError:
            await say(f"({command.name} was stopped)", "note")
            raise
        else:
            if command.name == "/clear":
                self.last_answer = None
                await self._transcript.clear()
            await say(reply, "diffs" if command.name == "/diff" else "reply")

    async def _take_turn(self, text: str, models: Collection[str]) -> None:
        view = None
        try:
            if (attached := await self._attached(text, models)) is None:
                return
            self._view = view = TurnView(text, attached.notes)
            await self._transcript.mount(view)
            answer = await self._agent.ask(
                self._session,
                as_message(text),
                images=attached.images,
                attachments=attached.texts,
                on_progress=partial(self._hear, view),
            )
            if answer.stop in ENDINGS:
                await view.add(line(ENDINGS[answer.stop], "notice"))
            await view.settle()
        except TurnoutError as error:
            await (view.add(line(str(error), "error")) if view else self._say(str(error)))
            if view:
                await self._note_if_unseen(view)
        except asyncio.CancelledError:
            if view and view.is_attached:
                await view.cancelled()
                if await self._note_if_unseen(view):
                    self._offer(text)
            raise
        finally:
            if view is None or view.turn_id is None:
                self._put_back(text, *self.withdraw())
            elif view.has_answer:
                self.last_answer = view.turn_id

    async def _note_if_unseen(self, view: TurnView) -> bool:
        with suppress(TurnoutError):
            for last in await off_loop(self._session.turns, 1):
                if last.id == view.turn_id and is_taken_back(last) and view.is_attached:
                    await view.add(line(UNSEEN, "note"))
                    return True
        return False

    async def _say(self, text: str) -> None:
        await self._transcript.say(text, "notice")

    async def _attached(self, text: str, models: Collection[str]) -> Attachments | None:
        """None if the message should not go as it is."""
        found = await off_loop(attachments_of, text, self._session.workspace, models)
        insisted, self._questioned = text == self._questioned, ""
        if found.problems and not insisted:
            self._questioned = text
            advice = "Nothing was sent. Enter again sends the message without that."
            await self._say("\n".join([*found.problems, advice]))
            return None
        for approval in found.approvals:
            if not await self._approve(approval):
                await self._say("Nothing was sent. To name a file and not attach it, drop the @.")
                return None
        return found

    async def _hear(self, view: TurnView, news: object) -> None:
        if not isinstance(news, Routed):
            await view.hear(news)
            return
        self.answered.clear()
        turn, view.turn_id = news.turn, news.turn.id
        self._transcript.began(turn.id)
        self.last_route = Route(turn.model, turn.decision)
        status = await self._status()
        await view.head(turn.model, turn.decision)
        bannered = "\n".join(status.banners.values()) if status else ""
        for notice in () if turn.decision.inputs.failed_models else turn.notices:
            if notice not in bannered:
                await view.add(line(notice, "notice"))
        if turn.decision.suggestion:
            waiting = line("Waiting: answer the suggestion below, or press Enter to go on.", "note")
            await view.add(waiting)
            await self.answered.wait()
            await waiting.remove()
            self.last_route = Route(turn.model, turn.decision)
            await view.head(turn.model, turn.decision, again=True)
