"""One session's calls in order: what each one missed, could have shed, and lost by a switch."""

from __future__ import annotations

from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct, field

from turnout.analysis.rebilling import Real, cost_at, recached
from turnout.analysis.report.facts import ModelFacts
from turnout.analysis.report.long_contexts import Shortened
from turnout.analysis.report.misses import Miss, missed
from turnout.routing.caching import Caches, is_clients_compaction, is_conversation
from turnout.routing.session import KEYED_TURNS
from turnout.schemas import events as ev
from turnout.schemas.catalog import Event
from turnout.schemas.conversation import ConversationCompacted
from turnout.schemas.decision import RouteDecided
from turnout.schemas.imports import CallImported
from turnout.schemas.models import Model
from turnout.schemas.money import ZERO, rates_of

_DEFAULTS = ("DELEGATE_REQUEST", "WORKSPACE_DEFAULT", "GLOBAL_DEFAULT")
SIDE_REQUESTS = "side requests"


class Choice(Struct, array_like=True):
    """How a turn came by its model."""

    by: str
    rule_name: str | None = None
    picked_by_user: bool = False
    baseline: str | None = None
    """The requested or default model. None if routing had no say."""
    is_default: bool = False
    """It has that model for want of any other choice."""
    failed_over_from: str | None = None


_NO_TURN = Choice(SIDE_REQUESTS)


class Switch(Struct):
    """A move from a warm model to a cheaper one. It lasts until the session moves again."""

    at: int
    from_model: str
    to_model: str
    choice: Choice
    staying: Caches
    extra_usd: Decimal = ZERO
    """What it has cost beyond staying. Negative once it has paid."""


class Judged(NamedTuple):
    choice: Choice
    miss: Miss | None = None
    after_compaction: bool = False
    sheddable_usd: Decimal = ZERO
    baseline: tuple[Choice, Decimal] | None = None
    """If the default would have cost something else: the choice that is why, and that cost."""
    losses: tuple[tuple[Switch, Decimal, Decimal], ...] = ()
    """Each switch that it bears on, with that switch's loss before and after."""


class Thread(Struct):
    workspace: str | None = None
    client: str = ""
    subscription: bool = False
    choices: dict[str | None, Choice] = {}
    """Of its latest turns."""
    caches: Caches = field(default_factory=Caches)
    unrouted: Caches = field(default_factory=Caches)
    """As they would be had every turn kept its default."""
    last_move: Choice | None = None
    last_model: str | None = None
    last_turn: str | None = None
    compacted: bool = False
    shortened: Shortened = field(default_factory=Shortened)
    switch: Switch | None = None

    def apply(self, event: Event, models: ModelFacts) -> Choice | Judged | None:
        payload = event.payload
        if isinstance(payload, ev.Call):
            return self._called(event, payload, models)
        if isinstance(payload, RouteDecided):
            return self._decided(event.turn_id, payload, models)
        if isinstance(payload, ev.SessionStarted):
            self.workspace = event.content.workspace if event.content else None
        self.compacted |= isinstance(payload, ConversationCompacted)
        return None

    def _decided(self, turn_id: str | None, decision: RouteDecided, models: ModelFacts) -> Choice:
        if client := decision.inputs.client:
            self.client, self.subscription = client.name, client.subscription
        if len(self.choices) >= KEYED_TURNS:
            del self.choices[next(iter(self.choices))]
        self.choices[turn_id] = choice = _choice(decision, models.default)
        return choice

    def _called(self, event: Event, call: ev.Call, models: ModelFacts) -> Judged:
        choice, at = self.choices.get(event.turn_id, _NO_TURN), event.at
        facts = models.of(call, at)
        if not is_conversation(call):
            if choice.baseline in (None, call.model) or not call.usage.total_tokens:
                return Judged(choice)
            baseline = self._baseline(Real(call, at, facts, 0), choice, models, Caches())
            return Judged(choice, baseline=baseline)
        compacted = self.compacted or (isinstance(call, CallImported) and call.after_compaction)
        if compacted:
            self.caches, self.unrouted, self.switch = Caches(), Caches(), None
        was_warm = self.caches.warm(call.model, facts, at)
        rates = rates_of(facts.price, call.usage, call.terms(at)) if facts.price else None
        real, opens_turn = Real(call, at, facts, was_warm), event.turn_id != self.last_turn
        judged = Judged(
            choice,
            missed(call, was_warm, facts, rates, opens_turn=opens_turn) if was_warm else None,
            compacted,
            self.shortened.saving(call, rates, compacted=compacted) if rates else ZERO,
            self._baseline(real, choice, models, self.unrouted),
            self._losses(real, choice, models),
        )
        self.caches.note(call, at)
        self.last_model, self.last_turn = call.model, event.turn_id
        self.compacted = is_clients_compaction(call)
        return judged

    def _baseline(
        self, real: Real, choice: Choice, models: ModelFacts, caches: Caches
    ) -> tuple[Choice, Decimal] | None:
        call, at = real.call, real.at
        model = choice.baseline or call.model
        if model != call.model:
            self.last_move = choice
        # Back on the default, a cache that has gone cold is the cost of having left it.
        blamed, facts = self.last_move, models.named(model, at)
        if blamed is None or choice.baseline is None:
            caches.note(call, at)
            return None
        other = recached(real, model, facts, caches, caching=self.caches.was_read)
        cost = None if other is call or call.cost_usd is None else cost_at(facts.price, other, at)
        return None if cost is None else (blamed, cost)

    def _losses(
        self, real: Real, choice: Choice, models: ModelFacts
    ) -> tuple[tuple[Switch, Decimal, Decimal], ...]:
        call, at, last, switch = real.call, real.at, self.last_model, self.switch
        if switch and call.model not in (switch.from_model, switch.to_model):
            switch = None
        if switch is None and last and last != call.model and not choice.failed_over_from:
            left = models.named(last, at, like=call)
            if _is_cheaper(models.of(call, at), left) and self.caches.warm(last, left, at):
                switch = Switch(
                    at, last, call.model, choice, Caches({last: self.caches.last[last]})
                )
        self.switch = switch if switch and call.model == switch.to_model else None
        if switch is None or call.cost_usd is None:
            return ()
        model, caching = switch.from_model, self.caches.was_read
        facts = models.named(model, at, like=call)
        stayed = recached(real, model, facts, switch.staying, caching=caching)
        cost, before = cost_at(facts.price, stayed, at), max(switch.extra_usd, ZERO)
        if stayed is not call and cost is not None:
            switch.extra_usd += call.cost_usd - cost
        return ((switch, before, max(switch.extra_usd, ZERO)),)


def _is_cheaper(one: Model, other: Model) -> bool:
    return bool(one.price and other.price and one.price.input < other.price.input)


def _choice(decision: RouteDecided, global_default: str | None) -> Choice:
    winner, inputs = decision.winner, decision.inputs
    if winner is None:
        return Choice("no model available")
    usable = (e for e in decision.chain if e.policy in _DEFAULTS and not e.validation_failure)
    default = next((entry.candidate_model for entry in usable if entry.candidate_model), None)
    if decision.imported or inputs.pinned:
        default = None
    elif inputs.tier:  # Without delegation, the planner would have done its work.
        default = global_default
    down = (e for e in decision.chain if e.verdict == "rejected")
    return Choice(
        winner.why,
        winner.rule_name,
        winner.picked_by_user,
        default,
        winner.policy in _DEFAULTS and not inputs.tier,
        next((e.candidate_model for e in down if e.failure == "provider_unavailable"), None),
    )
