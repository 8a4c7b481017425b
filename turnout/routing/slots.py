"""What each slot proposes. A slot only proposes; the chain validates and gives the verdict."""

from __future__ import annotations

from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import replace

from turnout.routing.context import Context
from turnout.routing.predicates import Facts
from turnout.routing.switching import pays
from turnout.routing.validation import validate
from turnout.schemas.decision import Exploration, ModelOption
from turnout.schemas.policy import Rule


class Proposal(Struct, gc=False):
    model: str | None
    """None when the slot has nothing to say; `reason` then tells why."""
    reason: str
    origin: str | None = None
    rule_name: str | None = None
    confidence: float | None = None
    alternatives: list[ModelOption] | None = None
    exploration: Exploration | None = None


Proposals = Iterator[Proposal]
_NO_WISH = Proposal(None, "the client asked for no model")


def override(context: Context) -> Proposals:
    name, book = context.inputs.override, context.book
    if name is None:
        yield Proposal(None, "no @alias in the message")
    else:
        origin = context.inputs.override_origin
        yield Proposal(book.names.resolve(name) or name, origin, origin)


def sticky(context: Context) -> Proposals:
    if context.session.sticky is None:
        yield Proposal(None, "no sticky model set")
    else:
        yield Proposal(context.session.sticky, "set by /model")


def rules(context: Context) -> Proposals:
    hits = context.book.scanner.scan(context.text.message, as_it_looks=context.logic > 1)
    listed = context.settings.rules if hits else context.settings.textless_rules
    rule: Rule

    def otherwise() -> str | None:
        plain = replace(facts, switch_pays=lambda: False)
        later = listed[[each for _, each in listed].index(rule) + 1 :]
        matching = (each.use for test, each in later if test(plain))
        return next((m for m in matching if validate(m, context) is None), None) or fallback(
            context
        )

    def switch_pays() -> bool:
        return pays(rule.use, otherwise, context)

    facts = Facts(context.inputs, context.session, context.spent_today.usd, hits, switch_pays)
    matched = False
    for test, rule in listed:
        if test(facts):
            matched = True
            yield Proposal(
                rule.use, f'rule "{rule.name}" matched{_waiting(context)}', None, rule.name
            )
        elif rule.use in context.switches and test(replace(facts, switch_pays=lambda: True)):
            context.waiting += (rule,)
    if not matched:
        none = "no rule matched" if context.settings.rules else "no rules"
        yield Proposal(None, none + _waiting(context))


def _waiting(context: Context) -> str:
    return "".join([f'; "{rule.name}" waits until its switch pays' for rule in context.waiting])


def delegation(context: Context) -> Proposals:
    """Whoever handed the turn over has asked: a planner for a tier, or a client for a model."""
    asked, client = context.inputs.tier, context.inputs.client
    if client is not None:
        origin = f"requested by {'the client' if client.name in ('', 'unknown') else client.name}"
        yield Proposal(model, origin, origin) if (model := client.requested_model) else _NO_WISH
        return
    if asked is None:
        yield Proposal(None, "not a delegated task")
        return
    tiers = context.settings.tiers
    if asked not in tiers:
        yield Proposal(None, f"no model is assigned to tier {asked}")
        return
    for tier in context.inputs.tiers:
        if tier in tiers:
            origin = context.inputs.tier_origin(tier)
            yield Proposal(tiers[tier], origin, origin)


def workspace_default(context: Context) -> Proposals:
    settings = context.settings
    if settings.folder is None:
        yield Proposal(None, "no workspace entry applies")
    elif settings.default is None:
        yield Proposal(None, "this workspace sets no default")
    else:
        yield Proposal(settings.default, "workspace default")


def global_default(context: Context) -> Proposals:
    yield Proposal(context.book.policy.global_default, "global default")


def fallback(context: Context) -> str | None:
    """The model that runs if no rule or pattern speaks."""
    defaults = (
        context.inputs.requested_model,
        context.settings.default,
        context.book.policy.global_default,
    )
    return next((model for model in defaults if model and validate(model, context) is None), None)
