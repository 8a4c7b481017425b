"""A turn by itself: what a host reports of it, and how it ends."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from types import TracebackType
from typing import Self, get_args

from turnout.engine import delegation, feedback
from turnout.engine.caller import Caller
from turnout.engine.decider import Decided
from turnout.engine.echoes import Echoes
from turnout.engine.held_turn import BY_USER, HeldTurn, SharedTurn
from turnout.engine.messages import recorded, tool_call
from turnout.engine.session_start import Start
from turnout.engine.turn_request import TurnRequest
from turnout.journal.conversation import Reader
from turnout.journal.journal import Journal
from turnout.schemas import arguments, events as ev
from turnout.schemas.catalog import Draft, Payload
from turnout.schemas.delegation import DelegateFailure
from turnout.schemas.errors import TurnoutError
from turnout.schemas.messages import Message


class LockedTurn(Caller):
    """One model, locked from the user's message to the end of the answer.

    As a context manager, it ends itself. A host gets it as a `Turn`, which knows its session too.
    """

    def __init__(
        self,
        journal: Journal,
        start: Start,
        request: TurnRequest,
        decided: Decided,
        let_go: Callable[[], object],
    ) -> None:
        held = (SharedTurn if request.key else HeldTurn)(journal, start, decided.turn_id, let_go)
        super().__init__(journal, start, held, decided.book, decided.model, decided.decision.inputs)
        self._session_id, self._request = start.name, request
        self._private = decided.private
        self._echoes = Echoes([*[decided.message] * decided.was_masked, *request.attachments])
        self.id = decided.turn_id
        self.is_resumed = decided.is_resumed
        """It was found by its key, and no new decision was made."""
        self.message = decided.message
        """What to send to the model: the text as typed, without its `@alias`."""
        self.decision = decided.decision
        self.notices = list(decided.decision.notices)
        """Banners to show the user."""

    def __repr__(self) -> str:
        return f"<Turn {self.id} on {self.model}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error is None:
            self.end()
            return
        # The host's own exception matters more than any from recording it.
        with suppress(TurnoutError):
            self.fail() if isinstance(error, Exception) else self.cancel()

    def messages(self) -> list[Message]:
        """The conversation to send to this turn's model, without what is private to another.

        It is as compactions have left it. This router's own messages are as they were typed, and
        the rest as they are stored.
        """
        journal, reader = self._journal, Reader(self.id, self.model)
        with journal:
            journal.catch_up()
            return journal.conversation(self._session_id).messages(journal.unmasked, reader)

    def record(self, message: Message) -> None:
        """Store an answer or a tool result, so that the session can be resumed from the log."""
        self._held.append(self._recorded(message))

    def tool_called(self, name: str, paths: Iterable[str | os.PathLike[str]] = ()) -> None:
        """Report a tool run, with the files that it touched."""
        self._held.append(self._held.draft(*tool_call(name, paths, self._book)))

    def rate(self, score: float) -> None:
        """Score the answer from 0 to 1, now or at any later time. The last rating counts."""
        with self._journal.acting_for(self._start.user):
            feedback.rate(self._journal, score, self.id)

    def renew(self) -> None:
        """Keep the lease through fifteen minutes in which there is nothing else to report."""
        self._held.append(self._held.draft(ev.LeaseRenewed()))

    @property
    def picked_by_user(self) -> bool:
        """By `@name`, `/model`, `pin` or `/route override`. Such a turn should not fail over."""
        winner = self.decision.winner
        return winner is None or winner.picked_by_user or self.model != winner.candidate_model

    def end(self) -> None:
        """The model has finished. After any ending, another does nothing."""
        self._finish(ev.TurnCompleted(), None)

    def cancel(self) -> None:
        """The user stopped the turn."""
        self._finish(BY_USER, "cancelled_by_user")

    def fail(self, failure: DelegateFailure = "worker_error", detail: object = None) -> None:
        """The turn is over, with no answer. For a worker, the arguments go in `delegate.failed`."""
        arguments.one_of(failure, "failure", get_args(DelegateFailure))
        self._finish(ev.TurnFailed(), failure, detail)

    def _recorded(self, message: Message) -> Draft:
        return recorded(message, self._session_id, self.id, self._book, self._echoes)

    def _finish(
        self, ending: Payload, failure: DelegateFailure | None, detail: object = None
    ) -> None:
        told = delegation.ended(self._request, self._session_id, failure, detail)
        self._held.finish(ending, *told)
