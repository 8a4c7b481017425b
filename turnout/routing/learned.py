"""The pattern slot: what did best on similar turns, at what cost."""

from __future__ import annotations

from typing import NamedTuple

from msgspec.structs import replace

from turnout.patterns.estimates import Estimate, estimate
from turnout.routing.context import Context
from turnout.routing.exploration import explore
from turnout.routing.scoring import chance_of_beating, confidence, gates, rank
from turnout.routing.slots import Proposal, Proposals, fallback
from turnout.routing.switching import loses, prospect, warm_model
from turnout.routing.validation import validate
from turnout.schemas.decision import EXPLORING, Exploration, PolicyEvaluation
from turnout.schemas.learning import Suggestion
from turnout.schemas.money import Usage, dollars
from turnout.schemas.text import count

_NO_OUTCOMES = "no outcomes recorded yet"


def pattern(context: Context) -> Proposals:
    if context.given_pattern is not None:
        given = context.given_pattern
        yield Proposal(given.candidate_model, given.reason, given.origin)
        return
    settings = context.settings.pattern
    evidence, carrying = _evidence(context)
    offer = _recommendation(context, evidence)
    if offer.alternatives and carrying:
        offer.alternatives = [
            replace(o, cache_usd=carrying.bringing[o.model], later_usd=carrying.later.get(o.model))
            for o in offer.alternatives
        ]
        offer.reason += _cache_note(offer, carrying)
    if settings.explore and not context.settled:
        offer = _explored(context, offer, evidence)
    yield offer


class _Carrying(NamedTuple):
    """What the conversation so far adds to a turn's cost on each model."""

    warm_model: str
    bringing: dict[str, float]
    later: dict[str, float]


def _evidence(context: Context) -> tuple[list[Estimate], _Carrying | None]:
    """The estimates, each with the cost of carrying the conversation on that model added."""
    if context.text.fingerprint is None or not context.index.size:
        return [], None
    models, settings = context.book.policy.models, context.settings.pattern
    evidence = estimate(context.index, context.text.fingerprint, models, settings)
    names = [each.model for each in evidence]
    carrying = (_carrying if context.logic >= 4 else _carrying_before_4)(context, names)
    for each in evidence:
        if carrying and each.cost is not None:
            each.cost += carrying.bringing[each.model] + carrying.later.get(each.model, 0)
    return evidence, carrying


def _carrying(context: Context, names: list[str]) -> _Carrying | None:
    """A model with no price is taken to charge what the warm one does."""
    models, home = context.book.policy.models, warm_model(context)
    if home is None or (own := models[home].price) is None:
        return None
    carrying = _Carrying(home, {}, {})
    for name in names:
        parts = prospect(context, home, name, models[name].price or own, own)
        carrying.bringing[name], carrying.later[name] = parts.bringing, parts.rereading + parts.back
    return carrying


def _carrying_before_4(context: Context, names: list[str]) -> _Carrying | None:
    models, last = context.book.policy.models, context.session.last_call
    if last is None or last.model not in models or (own := models[last.model].price) is None:
        return None
    if not (tokens := last.warm_tokens(own, context.now)):
        return None
    read, written = Usage(cached_tokens=tokens), Usage(cache_write_tokens=tokens)
    costs = ((models[m].price or own).of(read if m == last.model else written) for m in names)
    return _Carrying(last.model, dict(zip(names, map(float, costs), strict=True)), {})


def _recommendation(context: Context, evidence: list[Estimate]) -> Proposal:
    settings = context.settings.pattern
    options = rank(evidence, settings.cost_weight) if evidence else []
    if not options:
        return Proposal(None, "no similar turn on record" if evidence else _NO_OUTCOMES)
    top = options[0]
    if len(options) == 1:
        return Proposal(None, f"only {top.model} has similar turns", alternatives=options)
    against = fallback(context) if settings.confidence_against == "fallback" else None
    lead = confidence(options, against)
    offer = Proposal(None, "", confidence=lead, alternatives=options)
    enough, clear = gates(lead, top.sample_size, settings)
    similar = count(top.sample_size, "similar turn")
    if not enough:
        offer.reason = (
            f"{similar} for the best model; min_sample_size is {settings.min_sample_size}"
        )
    elif not top.quality and context.logic >= 4:
        # Weak signals are all against a model, so they alone would leave only cost to choose by.
        offer.reason = "no model has done well on similar turns"
    elif not clear and top.model == against:
        offer.reason = "the default model scores best"
    elif not clear:
        offer.reason = f"no clear lead: confidence {lead:.3f} is under {settings.min_confidence:g}"
    else:
        offer.model, offer.reason = top.model, f"best on {similar}, confidence {lead:.2f}"
    return offer


def _cache_note(offer: Proposal, carrying: _Carrying) -> str:
    warm, bringing, later = carrying
    other = next((o.model for o in offer.alternatives or () if o.model != warm), None)
    if other is None or warm not in bringing:
        return ""
    note = (
        f"; the warm cache on {warm} costs {dollars(bringing[warm])} to read, against "
        f"{dollars(bringing[other])} to switch to {other}"
    )
    if later:
        note += f", then {dollars(later[warm])} against {dollars(later[other])} with the way back"
    return note


def _explored(context: Context, offer: Proposal, evidence: list[Estimate]) -> Proposal:
    """The listed models compete with the one that would run anyway."""
    settings = context.settings.pattern
    usable = offer.model and validate(offer.model, context) is None
    usual = offer.model if usable else fallback(context)
    listed = [model for model in settings.explore if validate(model, context) is None]
    if context.logic >= 4 and (dear := [m for m in listed if m != usual and loses(m, context)]):
        listed = [model for model in listed if model not in dear]
        offer.reason += f"; exploring {', '.join(dear)} waits for a cold cache"
    arms = sorted({*listed, *filter(None, [usual])})
    if not arms or arms == [usual]:
        return offer
    model, chance = explore(arms, evidence, settings, context.inputs.seed)
    offer.exploration = Exploration(chance, changed_model=model != usual)
    if model == usual:
        offer.reason += f"; exploration kept {model} (probability {chance:.2f})"
    else:
        offer.model, offer.origin = model, EXPLORING
        offer.reason = f"{EXPLORING}: drawn from pattern.explore with probability {chance:.2f}"
    return offer


def disagreement(context: Context, chain: list[PolicyEvaluation]) -> Suggestion | None:
    """A rule won, and the evidence for another model is strong enough to mention."""
    limits = context.book.policy.pattern_disagreement
    if not limits.surface or context.inputs.client:
        return None
    rule = next((e for e in chain if e.policy == "RULE" and e.verdict == "chose"), None)
    learned = next(entry for entry in chain if entry.policy == "PATTERN")
    model, options = learned.candidate_model, learned.pattern_alternatives
    if not (rule and model and options) or learned.validation_failure:
        return None
    name, rival = rule.rule_name or "", rule.candidate_model or ""
    chance = chance_of_beating(options, _evidence(context)[0], rival, context.settings.pattern)
    if (
        chance is None
        or chance < limits.min_confidence
        or (name, model) in context.session.dismissed
    ):
        return None
    size = options[0].sample_size
    return Suggestion(model, name, chance, size) if size >= limits.min_sample_size else None
