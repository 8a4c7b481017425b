"""What each slot proposes. A slot only proposes; the chain validates and gives the verdict."""

from __future__ import annotations

from collections.abc import Iterator

from msgspec import Struct

from turnout.routing.context import Context
from turnout.routing.predicates import Facts
from turnout.schemas.decision import Exploration, ModelOption
from turnout.schemas.policy import TIERS


class Proposal(Struct, gc=False):
    model: str | None
    """None when the slot has nothing to say; `reason` then tells why."""
    reason: str
    binding: bool = False
    """If it is rejected, no lower slot may stand in."""
    rule_name: str | None = None
    confidence: float | None = None
    alternatives: list[ModelOption] | None = None
    exploration: Exploration | None = None


Proposals = Iterator[Proposal]


def override(turn: Context) -> Proposals:
    name, book = turn.inputs.override, turn.book
    if name is None:
        yield Proposal(None, "no @alias in the message")
    elif turn.inputs.pinned:
        yield Proposal(book.names.resolve(name) or name, "pinned by the host", binding=True)
    else:
        model = book.names.resolve(name) or name
        yield Proposal(model, f'override "@{name}"', book.policy.strict_overrides)


def sticky(turn: Context) -> Proposals:
    if turn.session.sticky is None:
        yield Proposal(None, "no sticky model set")
    else:
        yield Proposal(turn.session.sticky, "set by /model", turn.book.policy.strict_overrides)


def rules(turn: Context) -> Proposals:
    hits = turn.book.scanner.scan(turn.text.message)
    facts = Facts(turn.inputs, turn.session, turn.spent_today.usd, hits)
    matched = False
    for test, rule in turn.settings.rules if hits else turn.settings.textless_rules:
        if test(facts):
            matched = True
            yield Proposal(rule.use, f'rule "{rule.name}" matched', rule_name=rule.name)
    if not matched:
        yield Proposal(None, "no rule matched" if turn.settings.rules else "no rules")


def delegation(turn: Context) -> Proposals:
    """The tier that was asked for, then each one above it."""
    asked = turn.inputs.tier
    if asked is None:
        yield Proposal(None, "not a delegated task")
        return
    tiers = turn.settings.tiers
    if asked not in tiers:
        yield Proposal(None, f"no model is assigned to tier {asked}")
        return
    for tier in TIERS[TIERS.index(asked) :]:
        if tier in tiers:
            upgrade = "" if tier == asked else f", upgraded from {asked}"
            yield Proposal(tiers[tier], f"tier {tier}{upgrade}")


def workspace_default(turn: Context) -> Proposals:
    settings = turn.settings
    if settings.folder is None:
        yield Proposal(None, "no workspace entry applies")
    elif settings.default is None:
        yield Proposal(None, "this workspace sets no default")
    else:
        yield Proposal(settings.default, "workspace default")


def global_default(turn: Context) -> Proposals:
    yield Proposal(turn.book.policy.global_default, "global default")
