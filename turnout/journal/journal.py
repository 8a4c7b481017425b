"""The log and the state folded from it, kept in step.

State changes in one way only: by applying an event that has been committed. So a failed append
leaves memory as it was, and a restart arrives at the same state. docs/architecture.md has the
rules for its two locks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress

from turnout.events.codec import Row, to_row
from turnout.events.query import EVERYTHING, WITHOUT_TEXT
from turnout.events.store import Store
from turnout.journal import blocks
from turnout.journal.clock import Clock
from turnout.journal.conversation import Conversation
from turnout.journal.conversations import Conversations
from turnout.journal.state import FOLDED, State
from turnout.journal.subscribers import Subscribers
from turnout.journal.unmasked import Unmasked
from turnout.journal.writers import Writer
from turnout.routing.session import OpenTurn
from turnout.schemas.catalog import BY_PAYLOAD, Draft, Event
from turnout.schemas.errors import LogError
from turnout.schemas.events import SessionForgotten
from turnout.schemas.log_cursor import LogCursor


class Journal:
    """Use it as a context manager to hold the state still. That takes no database lock."""

    def __init__(
        self, store: Store, user: str, clock: Clock | None = None, *, dry_run: bool = False
    ) -> None:
        self.store, self.user, self.dry_run = store, user, dry_run
        self.clock = clock or Clock()
        self.writer = Writer(log_is_local=store.is_local)
        self.subscribers, self.unmasked = Subscribers(), Unmasked()
        self._conversations = Conversations()
        self.state = State(store, store.head(), keep_all=dry_run)
        """Replaced when the log may no longer hold what it was folded from."""
        self._connection, self._torn = store.connections, False
        self._announced = LogCursor(self.state.position)
        self._depth = self._full_blocks = self._quiet = 0

    def __enter__(self) -> None:
        self.store.lock.acquire()
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        outermost = self._depth == 0
        self.store.lock.release()
        if outermost:
            self.subscribers.deliver()

    def acting_for(self, user: str | None) -> AbstractContextManager[None]:
        """Holds the state still, as `with journal` does. Meanwhile its events are this user's."""
        return self if user is None else self._as(user)

    @contextmanager
    def _as(self, user: str) -> Iterator[None]:
        with self:
            before, self.user = self.user, user
            try:
                yield
            finally:
                self.user = before

    @property
    def seems_alone(self) -> bool:
        """No other writer has been heard of lately, so the state is probably up to date."""
        return self._quiet >= 16 and not self._torn

    def conversation(self, session: str) -> Conversation:
        """As of the state, and good for as long as that is held."""
        return self._conversations.of(self.state, session)

    def running_turn(self, session: str, now: int | None = None) -> OpenTurn | None:
        """The session's open turn, in whichever process, unless it has been abandoned."""
        if (turn := self.state.session(session).turn) is None:
            return None
        at = self.clock.now() if now is None else now
        return None if self.writer.may_take_over(turn.lease, at) else turn

    def catch_up(self) -> None:
        """Apply what other writers have committed."""
        if self.dry_run:
            return
        head = self.store.head()
        self._quiet = self._quiet + 1 if head == self.state.position else 0
        # A server that is back may be a standby or a backup, without the last events that we saw.
        if self._torn or self._connection != self.store.connections:
            self._start_over()
        elif head > self.state.position:
            query = EVERYTHING if self.subscribers else FOLDED
            self._apply(self.store.read(query, after=self.state.position, upto=head), head)

    def append(self, decide: Callable[[], Sequence[Draft]], at: int | None = None) -> list[Event]:
        """Commit the events that `decide` returns. It sees the state that they will follow."""
        at = self.clock.now() if at is None else at
        with self:
            if self.dry_run:
                events = self._number(drafts := decide(), at)
                rows = list(map(to_row, events))
                self._load_folds_of(events)
            else:
                with self.store.writing():
                    self.catch_up()
                    events = self._number(drafts := decide(), at)
                    self.store.insert(rows := list(map(to_row, events)))
            self._keep_unmasked(drafts, events, rows)
            self._apply(events, self.state.position + len(events))
            return events

    def save_caches(self, *, closing: bool = False, now: bool = False) -> None:
        """The snapshots and blocks that are due. Failing to is no error."""
        if self.dry_run:
            return
        with suppress(LogError):
            full = self.state.position // blocks.SIZE
            if full != self._full_blocks or self.store.unsaved_blocks:
                self._full_blocks = full
                blocks.save_full_blocks(self.store)
            with self:
                if now or self.state.is_snapshot_due(closing=closing):
                    with self.store.writing():
                        self.catch_up()
                        self.state.save_snapshots(closing=closing)

    def close(self) -> None:
        self.save_caches(closing=True)
        self.writer.close()
        self.store.close()

    def _start_over(self) -> None:
        """Subscribers go on from the last event that they were given, and is still there."""
        self._torn, head = True, self.store.head()
        self.state, self._connection = State(self.store, head), self.store.connections
        self._conversations = Conversations()
        self._announced.check(head, lambda at: getattr(self.store.at(at, WITHOUT_TEXT), "id", None))
        if self.subscribers or self.unmasked:
            for event in self.store.read(after=self._announced.position, upto=head):
                self._announce(event)
        self._announced.position, self._torn = head, False

    def _apply(self, events: Iterable[Event], head: int) -> None:
        # If Ctrl-C lands in here, some event may be half applied, so the next use starts over.
        self._torn = True
        apply, heard = (
            self.state.folds.apply,
            bool(self.subscribers or self.unmasked or self._conversations),
        )
        for event in events:
            apply(event)
            if heard:
                self._announce(event)
        self.state.position, self._announced.position, self._torn = head, head, False

    def _announce(self, event: Event) -> None:
        if isinstance(event.payload, SessionForgotten):
            self.unmasked.forget(event.session_id)
            self._conversations.forget(event.session_id)
        if self.subscribers:
            self.subscribers.post(event)
            self._announced.passed(event.position, event.id)

    def _number(self, drafts: Iterable[Draft], at: int) -> list[Event]:
        writer, events = self.writer, []
        for position, draft in enumerate(drafts, self.state.position + 1):
            kind, when = BY_PAYLOAD[type(draft.payload)], at if draft.at is None else draft.at
            events.append(
                Event(
                    position,
                    writer.new_id(when),
                    kind.name,
                    kind.version,
                    when,
                    draft.session_id,
                    draft.turn_id,
                    self.user,
                    writer.name,
                    draft.payload,
                    draft.content,
                )
            )
        return events

    def _keep_unmasked(self, drafts: Sequence[Draft], events: list[Event], rows: list[Row]) -> None:
        for index, draft in enumerate(drafts):
            if draft.unmasked is not None:
                self.unmasked.keep(events[index], draft.unmasked, len(rows[index][10] or b""))

    def _load_folds_of(self, events: list[Event]) -> None:
        """A dry run's events are in no store, so a fold that was loaded later would miss them."""
        _ = self.state.world, self.state.index, self.state.marks
        for name in filter(None, {event.session_id for event in events}):
            self.state.session(name)
