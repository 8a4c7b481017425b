"""One decision, from a caught-up state to its record."""

from __future__ import annotations

import logging
import random
import time
from collections.abc import Container

from msgspec import Struct

from turnout.engine.echoes import Echoes
from turnout.engine.feedback import from_next_message
from turnout.engine.fingerprints import EmbedderFailed, Fingerprinter
from turnout.engine.held_turn import take_over
from turnout.engine.hot_reload import LivePolicy
from turnout.engine.messages import recorded
from turnout.engine.pending_turn import (
    PendingTurn,
    address,
    fingerprint_of,
    inputs_of,
    opening_events,
)
from turnout.engine.session_start import Start
from turnout.engine.skills import WorkspaceSkills
from turnout.engine.turn_request import TurnRequest
from turnout.journal.journal import Journal
from turnout.journal.state import State
from turnout.patterns.estimates import ESTIMATOR_VERSION
from turnout.routing import notices, privacy
from turnout.routing.chain import MAX_LAG, decide
from turnout.routing.compatibility import stand_ins
from turnout.routing.context import Context
from turnout.routing.learned import disagreement
from turnout.routing.rules import Rulebook
from turnout.routing.session import SessionState
from turnout.routing.switching import switch_to
from turnout.routing.versions import LOGIC_VERSION
from turnout.schemas.catalog import Draft, Event, micros
from turnout.schemas.decision import NoModelAvailable, RouteDecided, TurnText
from turnout.schemas.errors import TurnoutError
from turnout.schemas.learning import Suggestion
from turnout.schemas.messages import Message, Text
from turnout.schemas.secrets import mask


class Decided(Struct, frozen=True):
    turn_id: str
    model: str
    message: str
    """As typed, without its `@alias`."""
    decision: RouteDecided
    book: Rulebook
    private: bool
    was_masked: bool
    is_resumed: bool = False


class _Stale(Exception):
    """The state that the decision was made on no longer allows it to be recorded."""


class Decider:
    """`open_turns` has the ids of those that this router has not let go of."""

    def __init__(
        self,
        journal: Journal,
        policy: LivePolicy,
        fingerprinter: Fingerprinter,
        dice: random.Random,
        open_turns: Container[str],
    ) -> None:
        self._journal, self._policy, self._fingerprinter = journal, policy, fingerprinter
        self._dice, self._open_turns = dice, open_turns

    def prepare(
        self, request: TurnRequest, start: Start, skills: WorkspaceSkills, *, learns: bool = True
    ) -> PendingTurn:
        """The work that may be slow. Other sessions go on meanwhile, if the journal is not held."""
        clock, started = self._journal.clock, time.perf_counter()
        with self._journal:
            self._policy.refresh(now := micros(local_time := clock.local_time()))
            naming, scopes = self._policy.naming, self._policy.scopes()
        book, addressed = naming.book, address(request, naming, skills.workspace)
        masked = mask(addressed.message)
        pending = PendingTurn(
            start,
            request,
            addressed,
            masked,
            skills.matching(masked),
            naming,
            book,
            {},
            scopes,
            local_time,
            now,
            started,
        )
        if request.attachments:
            attached = Message("user", tuple(map(Text, request.attachments)))
            pending.attached = recorded(
                attached, start.name, None, book, Echoes([addressed.message])
            )
        if not learns:
            return pending
        try:
            pending.embedding = self._fingerprinter.embed(masked, book.policy.embedder)
        except EmbedderFailed as error:
            # A broken plug-in costs the turn its learned routing, not its model.
            logging.getLogger("turnout").warning("%s", error)
            pending.trouble = error.brief
        except TurnoutError as error:
            pending.trouble = str(error)
        if pending.embedding or pending.trouble:
            pending.local_time = clock.local_time()
            pending.now = micros(pending.local_time)
        return pending

    def peek(self, pending: PendingTurn, *also: str | None) -> Context:
        """What a decision would read now, with these models as guests. Hold the journal."""
        self._journal.catch_up()
        self._admit_guests(pending, *also)
        return self._context(pending, self._journal.state, 0)

    def record(self, pending: PendingTurn) -> Decided | None:
        """Call it with the journal held. None if the turn with its key is waiting for an answer."""
        while (events := self._attempt(pending)) is None:
            pass
        if not events:
            return None
        decision, turn_id = events[0].payload, events[0].turn_id or ""
        if decision.chosen_model is None:
            raise NoModelAvailable(decision, turn_id, pending.start.name)
        typed, private = pending.addressed.message, events[1].payload.private
        model, was_masked = decision.chosen_model, typed != pending.masked
        return Decided(turn_id, model, typed, decision, pending.book, private, was_masked)

    def _attempt(self, pending: PendingTurn) -> list[Event] | None:
        """The recorded events, or None if the state has moved on and it has to be made again."""
        journal = self._journal
        # A lone writer saves a read. The append finds out whether the state was up to date.
        on_trust = journal.seems_alone and not journal.state.session(pending.start.name).turn
        if not on_trust:
            journal.catch_up()
        if self._is_begun(pending):
            return []
        self._admit_guests(pending)
        if self._chores(pending):
            # Another writer may have begun this very turn meanwhile, and it must not be ended.
            journal.append(
                lambda: [] if self._is_begun(pending) else self._chores(pending), pending.now
            )
            return None
        state, seen = journal.state, journal.state.position
        drafts = self._decide(pending, state)

        def still_valid() -> list[Draft]:
            if journal.state is not state or (on_trust and state.position > seen):
                raise _Stale
            # Other sessions' events may slip in before a decision. Its own session's may not.
            if state.position > seen and state.session(pending.start.name).position > seen:
                raise _Stale
            return drafts if state.position - seen < MAX_LAG else self._decide(pending, state)

        try:
            return journal.append(still_valid, pending.now)
        except _Stale:
            return None

    def _is_begun(self, pending: PendingTurn) -> bool:
        if (key := pending.request.key) is None:
            return False
        session = self._journal.state.session(pending.start.name)
        waiting = session.turn and not session.turn.answered and session.keyed_turn(session.turn.id)
        return bool(waiting and waiting.key == key)

    def _admit_guests(self, pending: PendingTurn, *also: str | None) -> None:
        sticky, naming = self._journal.state.session(pending.start.name).sticky, pending.naming
        guests, lent = naming.guests(pending.addressed.override, sticky), pending.start.credentials
        if client := pending.request.client:
            also = (client.requested_model, *also, *stand_ins(client, naming.book.policy).values())
        if also:
            guests |= naming.guests(*also, unchecked=True)
        if guests != pending.guests or lent:
            pending.guests, pending.book = guests, naming.book.including(guests)
            pending.scopes = self._policy.scopes(pending.book, lent)

    def _chores(self, pending: PendingTurn) -> list[Draft]:
        """What has to be on record before the decision reads the state."""
        journal, name, now = self._journal, pending.start.name, pending.now
        session, health = journal.state.session(name), journal.state.world.health
        drafts = self._policy.unrecorded() + ([] if session.started else [pending.start.draft()])
        if session.turn:
            drafts += take_over(journal, name, session, session.turn.id in self._open_turns, now)
        for scope in pending.scopes.values():
            if scope in health.scopes:
                drafts += map(Draft, health.expired(scope, now))
        return drafts

    def _context(self, pending: PendingTurn, state: State, seed: int) -> Context:
        session, book, world = state.session(pending.start.name), pending.book, state.world
        text = TurnText(pending.masked, pending.request.images, fingerprint_of(pending, session))
        return Context(
            book,
            book.settings(session.workspace),
            inputs_of(pending, text, session, seed),
            text,
            session,
            world.health,
            world.spend.today(self._journal.user, pending.now),
            pending.now,
            state.index,
        )

    def _decide(self, pending: PendingTurn, state: State) -> list[Draft]:
        context = self._context(pending, state, self._dice.getrandbits(32))
        session, book = context.session, context.book
        result = decide(context)
        model, suggestion = result.model, disagreement(context, result.chain)
        if model and session.caches.last:
            switch_to(model, context)  # For the trace, whichever slot chose it.
        banners = notices.notices(context, result)
        if model and session.private_turns:
            banners += privacy.withheld(context, model)
        banners += map(notices.Banner, self._asides(pending, session, model, suggestion))
        decision = RouteDecided(
            chain=result.chain,
            winner_index=result.winner_index,
            chosen_model=model,
            elapsed_ms=round((time.perf_counter() - pending.started) * 1000, 3),
            inputs=context.inputs,
            seen_position=state.position,
            policy_revision=book.revision,
            logic_version=LOGIC_VERSION,
            estimator_version=ESTIMATOR_VERSION,
            exploration=result.exploration,
            suggestion=suggestion,
            notices=tuple([banner.text for banner in banners]),
            notice_topics={each.topic: index for index, each in enumerate(banners) if each.topic},
            switches=tuple(context.switches.values()),
        )
        drafts = opening_events(
            pending, decision, context, self._journal.writer.new_id(pending.now)
        )
        return drafts + from_next_message(state.store, pending.start.name, context, result)

    def _asides(
        self,
        pending: PendingTurn,
        session: SessionState,
        model: str | None,
        suggestion: Suggestion | None,
    ) -> list[str]:
        """Notices that are not about the chain."""
        found = []
        if pending.trouble:
            found.append(f"Learned routing is off for this turn: {pending.trouble}.")
        if session.user != self._journal.user and session.role == "main":
            found.append(f"This goes on with a session that {session.user} began.")
        if self._policy.errors:
            found.append(notices.policy_broken(self._policy.errors))
        if model and suggestion:
            found.append(notices.disagrees(model, suggestion))
        return found
