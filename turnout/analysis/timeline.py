"""Walks a log, and stops at each decision with the state that the decision saw.

Other writers' events may stand between that state and the decision's own position, though never
more than `MAX_LAG`. So the walk reads that far ahead of the events that it has folded.
"""

from __future__ import annotations

import heapq
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import lru_cache
from typing import get_args

from turnout.events.query import FORGETTINGS, Query
from turnout.events.store import Store
from turnout.patterns.estimates import ESTIMATOR_VERSION
from turnout.patterns.index import Index
from turnout.policy.logged import has_unknown_predicate, logged_rulebook
from turnout.routing.availability import Health
from turnout.routing.chain import MAX_LAG
from turnout.routing.context import Context
from turnout.routing.folds import Folds
from turnout.routing.rules import Rulebook
from turnout.routing.session import SessionState
from turnout.routing.versions import LOGIC_VERSION
from turnout.routing.world import World
from turnout.schemas.catalog import Event, micros, names
from turnout.schemas.decision import (
    PolicyEvaluation,
    RouteDecided,
    Slot,
    ValidationFailure,
    Verdict,
)
from turnout.schemas.events import PolicyLoaded, SessionStarted, TurnStarted
from turnout.schemas.learning import OutcomeRecorded
from turnout.schemas.models import TIERS

_QUERY = Query(content=names(SessionStarted, RouteDecided, OutcomeRecorded))
_SLOTS, _VERDICTS = get_args(Slot), get_args(Verdict)
_FAILURES = (None, *get_args(ValidationFailure))


def _has_known_values(decision: RouteDecided) -> bool:
    return decision.inputs.tier in (None, *TIERS) and all(
        entry.policy in _SLOTS
        and entry.verdict in _VERDICTS
        and entry.validation_failure in _FAILURES
        for entry in decision.chain
    )


def recorded_pattern(decision: RouteDecided) -> PolicyEvaluation | None:
    return next((entry for entry in decision.chain if entry.policy == "PATTERN"), None)


class Timeline:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.world = World()
        self._first_health = Health(logic=1)
        """As the first release folded it, for its decisions."""
        self.index = Index()
        self.evidence_lost_until = 0
        """Decisions before this position saw outcomes that have since been forgotten."""
        self.sessions: dict[str | None, SessionState] = defaultdict(SessionState)
        self._revisions: dict[str, int] = {}
        self._folds = Folds(self.world, self.index, self.sessions.__getitem__)
        self._forgotten: dict[str | None, int] = {}
        self._last_forgetting = 0
        self._later_revisions: set[str] = set()
        self.locked: dict[str | None, str] = {}
        """The model that each turn of the decisions in sight was started on."""
        self._book = lru_cache(maxsize=16)(self._load_book)

    def __iter__(self) -> Iterator[Event]:
        """Each decision, yielded while `world` and `sessions` are as it saw them."""
        ahead: deque[Event] = deque()
        waiting: list[tuple[int, int, Event]] = []
        for event in self._store.read(_QUERY, upto=self._store.head()):
            if isinstance(event.payload, RouteDecided):
                heapq.heappush(waiting, (event.payload.seen_position, event.position, event))
            else:
                ahead.append(event)
                if isinstance(event.payload, TurnStarted):
                    self.locked[event.turn_id] = event.payload.model
            while ahead and ahead[0].position < event.position - MAX_LAG - 2:
                while waiting and waiting[0][0] < ahead[0].position:
                    yield heapq.heappop(waiting)[2]
                self.apply(ahead.popleft())
        while ahead or waiting:
            if waiting and (not ahead or waiting[0][0] < ahead[0].position):
                yield heapq.heappop(waiting)[2]
            else:
                self.apply(ahead.popleft())

    def apply(self, event: Event, in_session: Event | None = None) -> None:
        self._folds.apply(event, in_session)
        self._first_health.apply(event)
        self.locked.pop(event.turn_id, None)
        if isinstance(event.payload, OutcomeRecorded) and self.was_forgotten(event):
            erased_at = self._forgotten[event.session_id]
            self.evidence_lost_until = max(self.evidence_lost_until, erased_at)
        elif isinstance(event.payload, PolicyLoaded):
            self._revisions[event.payload.revision] = event.position
            if has_unknown_predicate(event.payload.policy):
                self._later_revisions.add(event.payload.revision)
        elif isinstance(event.payload, dict) and event.type in names(PolicyLoaded):
            self._later_revisions.add(str(event.payload.get("revision")))

    def context(self, event: Event) -> Context | None:
        """What the decision read. None if its text has been forgotten."""
        decision: RouteDecided = event.payload
        if event.content is None:
            return None
        now = micros(decision.inputs.local_time)
        book = self._book(self._revisions[decision.policy_revision]).including(
            decision.inputs.guests
        )
        return Context(
            book,
            book.settings(self.sessions[event.session_id].workspace),
            decision.inputs,
            event.content,
            self.sessions[event.session_id],
            self._first_health if decision.logic_version == 1 else self.world.health,
            self.world.spend.today(event.user, now),
            now,
            self.index,
            None if decision.estimator_version == ESTIMATOR_VERSION else recorded_pattern(decision),
            min(decision.logic_version, LOGIC_VERSION),
        )

    def was_forgotten(self, event: Event) -> bool:
        """Of an event that has content. A `forget` may have landed since the walk began."""
        if event.content is not None:
            return False
        if event.position > self._forgotten.get(event.session_id, 0):
            for forgetting in self._store.read(FORGETTINGS, after=self._last_forgetting):
                self._forgotten[forgetting.session_id] = forgetting.position
                self._last_forgetting = forgetting.position
        return event.position < self._forgotten.get(event.session_id, 0)

    def is_later(self, decision: RouteDecided) -> bool:
        """Whether it, or its policy, is in terms that only a later release has."""
        return decision.policy_revision in self._later_revisions or not _has_known_values(decision)

    def knows(self, revision: str) -> bool:
        return revision in self._revisions

    def _load_book(self, position: int) -> Rulebook:
        return logged_rulebook(next(self._store.read(after=position - 1, upto=position)).payload)
