"""The questions that a log answers, with their arguments checked."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from datetime import date
from functools import lru_cache
from itertools import islice

from turnout.events.query import Query
from turnout.events.store import Store
from turnout.events.transfer import export
from turnout.journal.conversation import whole_conversation
from turnout.journal.state import State
from turnout.policy.workspaces import workspace_path
from turnout.queries import cost, sessions, turns
from turnout.queries.decisions import DECISIONS, Decision, find_decision, latest_decision
from turnout.queries.selection import Page, Selection
from turnout.schemas import arguments
from turnout.schemas.all_events import CATALOG
from turnout.schemas.arguments import StrPath
from turnout.schemas.catalog import Event
from turnout.schemas.errors import InputError
from turnout.schemas.messages import Message
from turnout.schemas.secrets import mask


class LogReader:
    """Safe across threads. Each answer is as of the moment that it was asked for.

    `user`, `since` and `until` select events by who wrote them and when; `until` is not included.
    `after` and `before` are positions, neither included, and with `limit` they make pages.
    """

    def __init__(self, store: Store, user: str) -> None:
        self._store = store
        self.name = store.name
        """Where the log is. It never holds a password."""
        self.user = user
        """The name under which this process would write."""

    def head(self) -> int:
        """The position of the last event, which is also how many there are."""
        return self._store.head()

    def sessions(
        self,
        *,
        user: str | None = None,
        since: date | None = None,
        until: date | None = None,
        workspace: StrPath | None = None,
        include_workers: bool = False,
        before: int | None = None,
        limit: int | None = None,
    ) -> list[sessions.SessionSummary]:
        """Top-level sessions that have a selected event, the most recently active first."""
        state, selection = self._state(), Selection.checked(user, since, until)
        page = Page.checked(state.position, 0, before, limit, True)
        folder = None if workspace is None else mask(workspace_path(workspace))
        found = sessions.top_level(
            state, selection, page.upto, folder, children=bool(include_workers)
        )
        return list(islice(found, page.limit))

    def turns(
        self,
        session: str | None = None,
        *,
        user: str | None = None,
        since: date | None = None,
        until: date | None = None,
        include_workers: bool = False,
        after: int = 0,
        before: int | None = None,
        limit: int | None = None,
        newest_first: bool = False,
    ) -> list[turns.TurnSummary]:
        """One session's turns, or with no session all of the log's, each with its decision."""
        state, selection = self._state(), Selection.checked(user, since, until)
        page = Page.checked(state.position, after, before, limit, newest_first)
        names: Iterable[str | None] = [None]
        if session is not None:
            name = sessions.existing(state, session)
            names = state.family(name) if include_workers else [name]
        found = heapq.merge(
            *(selection.events(self._store, DECISIONS, page, name) for name in names),
            key=lambda event: event.position,
            reverse=page.newest_first,
        )
        return turns.summaries(self._store, list(islice(found, page.limit)))

    def decision(self, turn_id: str | None = None, *, session: str | None = None) -> Decision:
        """By its turn's id or the start of it. With none, the last that you typed.

        If you have no turn in this log, it is the last that anyone took.
        """
        if turn_id is not None:
            return Decision.of(find_decision(self._store, turn_id))
        event = latest_decision(self._state(), self.user, session)
        if event is None and (session or (event := self._store.last(DECISIONS)) is None):
            raise InputError('no turn has been routed yet; try `turnout route "hello"`')
        return Decision.of(event)

    def messages(self, session: str) -> list[Message]:
        """A session's conversation, as stored."""
        return whole_conversation(self._store, sessions.existing(self._state(), session))

    def cost(
        self,
        session: str | None = None,
        *,
        user: str | None = None,
        since: date | None = None,
        until: date | None = None,
    ) -> cost.CostReport:
        """Spend by model and role. A session's includes that of its workers."""
        state, selection = self._state(), Selection.checked(user, since, until)
        if session is None:
            return cost.spend(state, selection)
        return cost.session_spend(state, sessions.existing(state, session), selection)

    def events(
        self,
        types: str | Iterable[str] | None = None,
        *,
        session: str | None = None,
        user: str | None = None,
        since: date | None = None,
        until: date | None = None,
        after: int = 0,
        before: int | None = None,
        limit: int | None = None,
        newest_first: bool = False,
        content: bool = True,
    ) -> Iterator[Event]:
        """Read as they are asked for, so use them up before the log is closed."""
        listed = None if types is None else arguments.several(types, "types", (str,))
        kinds = listed and [arguments.one_of(name, "event type", CATALOG) for name in listed]
        query = _query(None if kinds is None else tuple(kinds), bool(content))
        name = None if session is None else arguments.label(session, "a session id")
        page = Page.checked(self.head(), after, before, limit, newest_first)
        selection = Selection.checked(user, since, until)
        return islice(selection.events(self._store, query, page, name), page.limit)

    def export(self, after: int = 0) -> Iterator[bytes]:
        """The lines of `turnout log export`, each with its line end."""
        return export(self._store, arguments.whole(after, "after"))

    def _state(self) -> State:
        return State(self._store, self.head())


@lru_cache(maxsize=128)
def _query(types: tuple[str, ...] | None, content: bool) -> Query:
    return Query(types=types, content=content)
