"""A host's report of a model call: checked, priced, and recorded with its effect on health."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple, get_args

from msgspec.structs import astuple, replace

from turnout.engine.held_turn import BY_USER, HeldTurn
from turnout.journal.journal import Journal
from turnout.schemas import arguments
from turnout.schemas.billing import bill
from turnout.schemas.catalog import Draft
from turnout.schemas.errors import InputError
from turnout.schemas.events import Call, CallFailed, CallSucceeded, Note
from turnout.schemas.failures import FailureClass
from turnout.schemas.models import Model
from turnout.schemas.money import STANDARD_TIERS, Usage, amount
from turnout.schemas.secrets import mask

_TIER = re.compile(r"[\w-]{1,40}")


class Callee(NamedTuple):
    model: str
    facts: Model
    scope: str | None
    role: str
    has_no_stand_in: bool = False
    is_for_summary: bool = False


class Measured(NamedTuple):
    """What the host says of a call, unchecked."""

    tokens: tuple[int, int, int, int]
    cost_usd: Decimal | float | str | None
    estimated: bool
    latency_ms: float | None
    attempts: Iterable[Usage]
    service_tier: str | None = None
    cache_write_1h_tokens: int = 0
    summed: bool = False


def succeeded(callee: Callee, measured: Measured, now: int, response_id: str | None) -> Call:
    fields, window = _fields(callee, measured), callee.facts.max_context_tokens
    last = fields["usage"].total_tokens - sum(each.total_tokens for each in fields["attempts"])
    summed = bool(measured.summed) or (window is not None and last >= window)
    if response_id is not None and not arguments.is_label(
        arguments.text(response_id, "response_id")
    ):
        response_id = None
    call = CallSucceeded(
        **fields, summed=summed or bool(fields["attempts"]), response_id=response_id
    )
    return _priced(call, callee, measured, now)


def failed(
    callee: Callee,
    measured: Measured,
    now: int,
    failure: FailureClass,
    retry_after: float | None,
    model_missing: bool,
) -> Call:
    if retry_after is not None:
        # A Retry-After date that has just passed comes out negative.
        retry_after = max(arguments.number(retry_after, "retry_after", -1e12), 0)
    call = CallFailed(
        failure=arguments.one_of(failure, "failure class", get_args(FailureClass)),
        retry_after=retry_after,
        model_missing=bool(model_missing),
        uncounted=callee.has_no_stand_in,
        **_fields(callee, measured),
    )
    return _priced(call, callee, measured, now)


def record(
    journal: Journal, held: HeldTurn, call: Call, detail: str = "", answer: Draft | None = None
) -> None:
    """A stream that was cancelled from another thread still has its cost to report, but no text."""
    note = Note(mask(arguments.text(detail, "detail"))) if detail else None

    def drafts(now: int) -> list[Draft]:
        health, is_open = journal.state.world.health, held.ending is None
        again = isinstance(call, CallFailed) and held.repeats_failure()
        told = replace(call, uncounted=True) if again else call
        return [
            *map(held.draft, health.expired(call.scope, now)),
            held.draft(told, note if is_open else None),
            *map(held.draft, health.announce(told, now)),
            *([answer] if answer and is_open else ()),
        ]

    held.append_decided(drafts, late=held.ending == BY_USER)


def _fields(callee: Callee, measured: Measured) -> dict[str, Any]:
    given = arguments.several(measured.attempts or (), "earlier_attempts", (Usage,))
    attempts = tuple(usage for each in given if (usage := _usage(astuple(each))).total_tokens)
    tier, ms = measured.service_tier, measured.latency_ms
    if tier is not None and not _TIER.fullmatch(arguments.text(tier, "service_tier")):
        raise InputError('service_tier is one word, such as "priority"')
    return {
        "model": callee.model,
        "scope": callee.scope,
        "role": callee.role,
        "for_summary": callee.is_for_summary,
        "usage": sum(attempts, _usage(measured.tokens)),
        "estimated": bool(measured.estimated or attempts),
        "latency_ms": None if ms is None else round(arguments.number(ms, "latency_ms"), 1),
        "service_tier": None if tier in STANDARD_TIERS else tier,
        "cache_write_1h_tokens": arguments.whole(
            measured.cache_write_1h_tokens, "cache_write_1h_tokens"
        ),
        "attempts": attempts,
    }


def _usage(tokens: tuple[int, ...]) -> Usage:
    return Usage(*map(arguments.whole, tokens, Usage.__struct_fields__))


def _priced(call: Call, callee: Callee, measured: Measured, now: int) -> Call:
    price, given = callee.facts.price, measured.cost_usd
    reported = None if given is None else amount(given, "cost_usd")
    listed = price is None or call.service_tier in (None, *dict(price.service_tiers))
    if price and call.cache_write_1h_tokens and price.cache_write_1h is None:
        listed = False
    cost = bill(price, call, now, reported, summed=bool(measured.summed))
    return replace(call, cost_usd=cost, estimated=call.estimated or not (listed or reported))
