"""A writer's hold on its open turn. Events land only while it has the turn's lease."""

from __future__ import annotations

from collections.abc import Callable

from msgspec.structs import replace

from turnout.engine.session_start import Start
from turnout.journal.journal import Journal
from turnout.routing.session import SessionState
from turnout.schemas.catalog import Draft, Payload
from turnout.schemas.delegation import DelegateFailed
from turnout.schemas.errors import TurnError
from turnout.schemas.events import TurnCancelled, TurnCompleted, TurnFailed

BY_USER, INTERRUPTED = TurnCancelled("user"), TurnCancelled("interrupted")


class HeldTurn:
    """`let_go` tells the router that the turn is no longer its to keep."""

    def __init__(
        self, journal: Journal, start: Start, turn_id: str | None, let_go: Callable[[], object]
    ) -> None:
        self._journal, self._let_go = journal, let_go
        self._session_id, self._user, self.turn_id = start.name, start.user, turn_id
        self.ending: Payload | None = None

    def draft(self, payload: Payload, content: object = None) -> Draft:
        return Draft(payload, self._session_id, self.turn_id, content)

    def is_held(self) -> bool:
        """As of the journal's state, which has to be held."""
        turn = self._journal.state.session(self._session_id).turn
        if turn and turn.id == self.turn_id:
            return True
        self._let_go()
        return False

    def append(self, *drafts: Draft) -> None:
        self.append_decided(lambda _: list(drafts))

    def append_decided(self, decide: Callable[[int], list[Draft]], *, late: bool = False) -> None:
        """`decide` is given the time. With `late`, it lands even though the turn has ended."""
        now = self._journal.clock.now()

        def while_held() -> list[Draft]:
            if late or self.is_held():
                return decide(now)
            why = "has ended" if self.ending else "was interrupted and its lease lost"
            raise TurnError(f"turn {self.turn_id} {why}, so nothing can be added; begin another")

        with self._journal.acting_for(self._user):
            self._journal.append(while_held, now)

    def repeats_failure(self) -> bool:
        return False

    def finish(self, ending: Payload, *also: Draft) -> None:
        with self._journal:
            if self.ending is not None:
                return
            # If the ending cannot be written, the session's next turn takes over from this one.
            self._let_go()
            self.append(self.draft(ending), *also)
            self.ending = ending
        self._upkeep()

    def _upkeep(self) -> None:
        """No one is waiting for a model now, so this is the time."""
        self._journal.save_caches()
        self._journal.store.tidy()


class SharedTurn(HeldTurn):
    """A keyed turn, or a side request with no turn. It has no lease, so a call is always billed."""

    def append_decided(self, decide: Callable[[int], list[Draft]], *, late: bool = False) -> None:
        def unless_forgotten(now: int) -> list[Draft]:
            if self._journal.state.session(self._session_id).started:
                return decide(now)
            return [replace(draft, content=None, unmasked=None) for draft in decide(now)]

        super().append_decided(unless_forgotten, late=True)

    def repeats_failure(self) -> bool:
        keyed = self._journal.state.session(self._session_id).keyed_turn(self.turn_id)
        return self.turn_id is None or (keyed is not None and keyed.failing)

    def finish(self, ending: Payload, *also: Draft) -> None:
        """An ending would close whichever turn is open, so it is written only for that one."""
        self.append_decided(lambda _: [self.draft(ending)] if self.is_held() else [])
        self._upkeep()


def take_over(
    journal: Journal, session_id: str, state: SessionState, still_ours: bool, now: int
) -> list[Draft]:
    """The events that end a session's open turn, and its workers', if its holder is gone."""
    turn, writer = state.turn, journal.writer
    if turn is None:
        return []
    if keyed := state.keyed_turn(turn.id):  # Its client has moved on.
        ending = TurnCompleted() if turn.answered else TurnFailed() if keyed.failing else BY_USER
        return [Draft(ending, session_id, turn.id)]
    let_go = writer.holds(turn.lease) and not still_ours
    if not (let_go or writer.may_take_over(turn.lease, now)):
        raise TurnError(
            f'session "{session_id}" still has turn {turn.id} open; '
            "end or cancel it first (see session.open_turn), or use another session"
        )
    drafts = []
    for worker in turn.workers:
        if left := journal.state.session(worker).turn:
            drafts.append(Draft(INTERRUPTED, worker, left.id))
        drafts.append(Draft(DelegateFailed(worker, "worker_error"), session_id, turn.id))
    return [*drafts, Draft(INTERRUPTED, session_id, turn.id)]
