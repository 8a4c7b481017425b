"""Banners: what the user should be told about a decision without having to ask."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from turnout.routing.chain import ChainResult
from turnout.routing.context import Context
from turnout.routing.pinning import is_pinned
from turnout.routing.predicates import leaves
from turnout.routing.rules import budgets
from turnout.routing.switching import loses
from turnout.routing.validation import bench_end, provider_is_down, validate
from turnout.schemas.advice import is_embedded, words
from turnout.schemas.decision import PolicyEvaluation
from turnout.schemas.learning import Suggestion
from turnout.schemas.money import dollars
from turnout.schemas.policy import is_retired, provider_of
from turnout.schemas.text import count

BUDGET = "budget"
_REROUTE = "To let a subscription use other models, set reroute_subscriptions: true in the policy."


class Banner(NamedTuple):
    text: str
    topic: str | None = None
    """By which a status line finds it again, for as long as it holds."""


def outage(model: str, *, provider_wide: bool, then: str = "") -> Banner:
    subject = f"{provider_of(model)} provider" if provider_wide else model
    return Banner(f"{subject} currently unavailable. {then}".rstrip(), f"outage of {subject}")


def swap_pending(model: str | None) -> str:
    return f"Model swap pending: {model or 'back to the policy'}. Applies to next turn."


def disagrees(model: str, suggestion: Suggestion) -> str:
    return (
        f'→ Routing to {model} per rule "{suggestion.rule_name}"\n'
        f"Pattern store suggests {suggestion.model} (confidence {suggestion.confidence:.2f}, "
        f"{count(suggestion.sample_size, 'similar task')})\n"
        f"/route override to use {suggestion.model} for this turn\n"
        "/route ignore to dismiss"
    )


def policy_broken(errors: tuple[str, ...]) -> str:
    more = f" (and {len(errors) - 1} more)" if len(errors) > 1 else ""
    return (
        f"The policy file is invalid, so the last known good one stays in force: {errors[0]}{more}."
        f" Run {words().check_rules}."
    )


def notices(context: Context, outcome: ChainResult) -> list[Banner]:
    rejected = [entry for entry in outcome.chain if entry.verdict == "rejected"]
    winner = outcome.winner
    if winner is None:
        models = (entry.candidate_model or "" for entry in rejected)
        down = (outage(m, provider_wide=True) for m in models if provider_is_down(m, context))
        advice = map(Banner, _what_to_do(context, rejected))
        return [Banner("No model available for this turn."), *dict.fromkeys(down), *advice]
    told = list(_budget(context, winner))
    if context.switches and winner.policy in ("RULE", "PATTERN"):
        told += _losing_switch(context, winner)
    if not rejected:
        return told
    return [*dict.fromkeys(_fell_through(context, entry, winner) for entry in rejected), *told]


def _losing_switch(context: Context, winner: PolicyEvaluation) -> Iterator[Banner]:
    if (switch := loses(winner.candidate_model or "", context)) is None:
        return
    rule = context.settings.rule(winner.rule_name)
    if rule and ("switch_pays", True) in leaves(rule.when, negated=False):
        return  # It is the cheaper of two moves, and staying was not on offer.
    left, taken = (
        context.book.policy.models[m].price for m in (switch.from_model, switch.to_model)
    )
    to_save = winner.policy == "RULE" and left and taken and taken.input < left.input
    fix = " Add `switch_pays: true` to the rule to move only when it saves." * bool(to_save)
    yield Banner(f"Switching by {winner.why} costs {dollars(switch.loss_usd)} more: {switch}.{fix}")


def _fell_through(context: Context, entry: PolicyEvaluation, winner: PolicyEvaluation) -> Banner:
    model, instead = (
        entry.candidate_model or "",
        f"Routing fell through to {winner.candidate_model}",
    )
    if entry.validation_failure != "provider_unavailable":
        why = _detail(context, model)
        fix = f" {_REROUTE}" * (entry.incompatibility == "model")
        return Banner(f"{model} ({entry.why}) was passed over: {why}. {instead}.{fix}")
    # A host may compare these two banners whole, so only our own front ends get more.
    ends = "" if is_embedded() else _bench_ends(context, [model])
    if provider_is_down(model, context):
        return outage(model, provider_wide=True, then=f"{instead} ({winner.why}).{ends}")
    return outage(model, provider_wide=False, then=f"{instead}.{ends}")


def _bench_ends(context: Context, models: Iterable[str]) -> str:
    ends = min(filter(None, (bench_end(model, context) for model in models)), default=None)
    if ends is None:
        return ""
    at = ends.astimezone(context.inputs.local_time.tzinfo)
    return f" The bench ends at {at:%H:%M:%S}, or on `turnout models reset`."


def _detail(context: Context, model: str) -> str:
    rejection = validate(model, context)
    return rejection.detail if rejection else ""


def _budget(context: Context, winner: PolicyEvaluation) -> Iterator[Banner]:
    spent = context.spent_today
    if not context.settings.budgeted:
        return
    rule = context.settings.rule(winner.rule_name) if winner.rule_name else None
    for each in [rule] if rule and budgets(rule) else context.waiting:
        if crossed := [limit for limit in budgets(each) if spent.usd > limit]:
            then = f'Routing per "{each.name}" rule.'
            if each is not rule:
                then = (
                    f'Rule "{each.name}" waits, since leaving the warm cache would not save money.'
                )
            over = f"Daily budget {dollars(max(crossed))} exceeded ({dollars(spent.usd)} today)."
            yield Banner(f"{over} {then}", BUDGET)
            break
    if spent.unpriced_calls:
        yield Banner(
            f"The daily budget cannot see {count(spent.unpriced_calls, 'call')} of unknown price. "
            "Give the model a price under models: in the policy file."
        )


def _what_to_do(context: Context, rejected: list[PolicyEvaluation]) -> Iterator[str]:
    tried = {entry.candidate_model or "": entry.failure for entry in rejected}
    if tried:
        causes = {
            model: "unavailable" if why == "provider_unavailable" else _detail(context, model)
            for model, why in tried.items()
        }
        yield "Tried: " + ", ".join(f"{model} ({cause})" for model, cause in causes.items())
    if tier := context.inputs.tier:
        yield f"No usable model at tier {tier} or above. Check tiers: in the policy."
        return
    if any(entry.incompatibility == "model" for entry in rejected):
        yield _REROUTE
    if is_pinned(rejected[0], context.inputs, context.book.policy):
        yield "The turn is pinned to that model, so no other was considered."
    models, today = context.book.policy.models, context.inputs.local_time.date()
    current = (name for name, facts in models.items() if not is_retired(facts, today))
    usable = [model for model in current if validate(model, context) is None]
    check, ends = words().check_rules, _bench_ends(context, tried)
    if usable:
        yield f"{words().choose} ({', '.join(usable[:4])}), or {check}.{ends}"
    elif "provider_unavailable" in tried.values():
        yield f"Wait for recovery, or add another provider and run {check}.{ends}"
    elif "not_configured" in tried.values():
        yield f"Run `turnout doctor` to see what each provider needs, or {check}."
    else:
        yield f"Add a model that can take this turn, or start a new session. See {check}."
