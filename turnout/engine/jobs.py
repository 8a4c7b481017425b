"""What councils, trials and checks need of a router: their own events, leases and sessions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from decimal import Decimal

from turnout.engine import feedback
from turnout.engine.hot_reload import LivePolicy
from turnout.engine.session import Session
from turnout.engine.session_start import Start
from turnout.journal.journal import Journal
from turnout.schemas.catalog import Draft
from turnout.schemas.leases import Lease
from turnout.schemas.models import Tier


class Jobs:
    """It takes the package's own event types, so it is of no use outside, and is not promised."""

    def __init__(
        self, journal: Journal, policy: LivePolicy, open_session: Callable[[Start], Session]
    ) -> None:
        self._journal, self._policy, self._open_session = journal, policy, open_session
        self.writer, self.dry_run = journal.writer.name, journal.dry_run
        self.address = journal.store.address
        """By which another process opens the log. It may hold a password."""

    def now(self) -> int:
        return self._journal.clock.now()

    def new_id(self) -> str:
        return self._journal.writer.new_id(self.now())

    def append(self, decide: Callable[[], Sequence[Draft]]) -> None:
        """`decide` runs under the write lock, so what it reads of the log is still true."""
        self._journal.append(decide)

    def outcome(self, turn_id: str, score: float, cost: Decimal | None, signal: str) -> list[Draft]:
        """What teaches routing how a turn's work was graded, to `append`."""
        return feedback.graded(self._journal.store, turn_id, score, cost, signal)

    def is_abandoned(self, lease: Lease) -> bool:
        return self._journal.writer.may_take_over(lease, self.now())

    def picked(self, message: str, workspace: str, session_id: str | None) -> list[str]:
        """The models that the user picks for this message. Raises for an unknown `@name`."""
        with self._journal:
            sticky = self._journal.state.session(session_id).sticky if session_id else None
        return list(
            filter(None, [self._policy.naming.address(message, workspace).override, sticky])
        )

    def session(self, name: str, workspace: str | None, parent: str | None, role: str) -> Session:
        return self._open_session(Start(name, workspace, role, parent))

    def tiers(self, session: Session) -> dict[Tier, str]:
        """Each tier's model in the session's workspace."""
        with self._journal:
            workspace = self._journal.state.session(session.id).workspace
            return dict(self._policy.book.settings(workspace).tiers)

    def working_in(self, session: Session, folder: str) -> Session:
        """The same session, routed as before, whose tools work in another folder."""
        return self._open_session(session._start._replace(works_in=folder))

    def member_session(self, name: str, workspace: str | None, run_id: str) -> Session:
        return self.session(name, workspace, run_id, "member")
