"""Decides every recorded turn under another policy: what would change, and what it would cost.

The other history runs beside the real one. Its calls are the real calls, billed to the models that
it chose, so its budget rules and its pattern slot see its own spend and its own caches. Health,
ratings and the lengths of answers are taken as they were.
"""

from __future__ import annotations

from msgspec.structs import replace

from turnout.analysis.report.facts import listed_facts
from turnout.analysis.timeline import Timeline
from turnout.analysis.whatif.bills import Bills, TurnInBoth
from turnout.analysis.whatif.quality import QualitySample
from turnout.analysis.whatif.results import Change, Move, WhatIf
from turnout.events.query import Query
from turnout.events.store import Store
from turnout.patterns.fingerprint import fingerprint
from turnout.queries.selection import EVERYONE, Selection
from turnout.routing.chain import decide
from turnout.routing.compatibility import stand_ins
from turnout.routing.context import Context
from turnout.routing.rules import Rulebook
from turnout.routing.spend import Spend
from turnout.routing.versions import LOGIC_VERSION
from turnout.schemas import builtin, events as ev
from turnout.schemas.catalog import DAY, Event, names
from turnout.schemas.conversation import ConversationCompacted
from turnout.schemas.decision import RouteDecided, TurnInputs
from turnout.schemas.imports import CallImported, ModelDescribed
from turnout.schemas.learning import RouteOverridden
from turnout.schemas.models import Model
from turnout.schemas.money import Total, total
from turnout.schemas.policy import Guest, provider_of

_ASSUMED_KEY = "assumed"


def what_if(
    store: Store,
    book: Rulebook,
    selection: Selection = EVERYONE,
    *,
    assume_configured: bool = False,
) -> WhatIf:
    """Turns outside the selection keep the models that they had, and are not counted."""
    return _OtherHistory(store, book, selection, assume_configured).run()


class _OtherHistory(Timeline):
    def __init__(
        self, store: Store, book: Rulebook, selection: Selection, assume_configured: bool
    ) -> None:
        super().__init__(store)
        self._policy, self._selection, self._assume = book, selection, assume_configured
        self._report, self._sample = WhatIf(), QualitySample()
        self._bills = Bills(self._facts, everything=selection == EVERYONE)
        self._moves: dict[tuple[str | None, str | None, str], Move] = {}
        overrides = store.read(Query(types=names(RouteOverridden), content=False))
        self._overridden = {event.turn_id: event.payload.to_model for event in overrides}
        self._guests: dict[str, Guest] = {}
        self._imported_spend = Spend()

    def run(self) -> WhatIf:
        report = self._report
        for event in filter(self._selection.has, self):
            report.turns += 1
            report.imported += event.payload.imported
            if context := self._context(event):
                self._decide(event, context)
            else:
                report.unverifiable += 1
        self._bills.close(report)
        report.moves = sorted(self._moves.values(), key=lambda move: -move.turns)
        report.quality = self._sample.judged(self.index)
        return report

    def apply(self, event: Event, in_session: Event | None = None) -> None:
        payload = event.payload
        if isinstance(payload, ev.Call):
            other = self._bills.called(event)
            if isinstance(payload, CallImported):
                self._imported_spend.add(event.user, event.at, other.cost_usd)
            # Health follows the real model, the day's spend the other cost.
            shared = replace(event, payload=replace(payload, cost_usd=other.cost_usd))
            super().apply(shared, replace(event, payload=other))
            return
        if isinstance(payload, ev.MessageRecorded):
            self._bills.said(event)
        elif isinstance(payload, ConversationCompacted):
            self._bills.compacted(event.session_id)
        elif isinstance(payload, ModelDescribed):
            self._guests[payload.model] = payload.described
        super().apply(event)

    def _context(self, event: Event) -> Context | None:
        real: RouteDecided = event.payload
        if self.is_later(real) or event.content is None:
            return None
        if real.imported:
            return self._as_if_proxied(event)
        context = self.context(event) if self.knows(real.policy_revision) else None
        lost = context and real.seen_position < self.evidence_lost_until
        return None if context and lost and decide(context).model != real.chosen_model else context

    def _as_if_proxied(self, event: Event) -> Context:
        """Under Turnout, its calls would have counted for budgets."""
        inputs, text, session = event.payload.inputs, event.content, self.sessions[event.session_id]
        if self.index.size:
            in_play = session.in_play(has_images=inputs.has_images)
            text = replace(text, fingerprint=fingerprint(text.message, context=in_play))
        model = inputs.requested_model
        guests = {model: self._guests[model]} if model in self._guests else {}
        days = [
            each.today(event.user, event.at) for each in (self.world.spend, self._imported_spend)
        ]
        return Context(
            self._policy.including(guests),
            self._policy.settings(session.workspace),
            replace(inputs, guests=guests),
            text,
            session,
            self.world.health,
            Total(total(day.usd for day in days), sum(day.unpriced_calls for day in days)),
            event.at,
            self.index,
        )

    def _decide(self, event: Event, context: Context) -> None:
        real: RouteDecided = event.payload
        book, inputs = self._under_the_policy(context.inputs, event.at)
        settings = self._policy.settings(context.session.workspace)
        today = replace(context, given_pattern=None, logic=LOGIC_VERSION)
        outcome = decide(replace(today, book=book, settings=settings, inputs=inputs))
        before, after, winner = real.chosen_model, outcome.model, outcome.winner
        if event.turn_id in self._overridden:
            # The user moved it by hand, and would have again if the policy chose as it did.
            after = self._overridden[event.turn_id] if after == before else after
            before = self._overridden[event.turn_id]
        facts = context.book.policy.models.get(before or "", Model())
        turn = TurnInBoth(
            before, after, facts, inputs.estimated_input_tokens, event.at, event.position
        )
        turn.called = real.imported  # If it has no call, it really made none.
        self._report.turns_lacking_a_key += any(
            entry.verdict == "rejected"
            and entry.failure == "not_configured"
            and entry.candidate_model in book.policy.models
            for entry in outcome.chain
        )
        if after != before:
            self._report.changed += 1
            slot, rule = (winner.policy, winner.rule_name) if winner else (None, None)
            said = context.text.message[:200]
            turn.change = Change(event.turn_id, event.session_id, before, after, slot, rule, said)
            key = before, after, winner.why if winner else "no model available"
            turn.move = self._moves.setdefault(key, Move(*key, 0))
            turn.move.turns += 1
            self._sample.add(context.text.fingerprint, settings.pattern, turn.change)
        self._bills.begin(event, turn)

    def _under_the_policy(self, inputs: TurnInputs, at: int) -> tuple[Rulebook, TurnInputs]:
        guests = dict(inputs.guests or {})
        if inputs.client:
            for model in stand_ins(inputs.client, self._policy.policy).values():
                provider = builtin.PROVIDERS[provider_of(model)]
                guests.setdefault(model, Guest(listed_facts(model, at // DAY), provider))
        self._guests |= guests
        book = self._policy.including(guests)
        # A provider that the old policy did not use has no record, and is taken to have its key.
        scopes = {name: inputs.providers.get(name, _ASSUMED_KEY) for name in book.policy.providers}
        if self._assume:
            scopes = {name: scope or _ASSUMED_KEY for name, scope in scopes.items()}
        # Its user had no policy then, and is now asking about one.
        client = inputs.client and replace(inputs.client, untouched=False)
        return book, replace(inputs, providers=scopes, client=client)

    def _facts(self, model: str) -> Model:
        guest = self._guests.get(model)
        return self._policy.policy.models.get(model, guest.facts if guest else Model())
