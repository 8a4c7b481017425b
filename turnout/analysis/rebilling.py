"""What calls would have cost on other models, with the caches that they would have had."""

from __future__ import annotations

from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import astuple, replace

from turnout.routing.caching import Caches, caches_unasked, is_miss
from turnout.schemas.billing import bill
from turnout.schemas.events import Call, CallSucceeded
from turnout.schemas.models import Model
from turnout.schemas.money import Price, Terms, Usage, call_cost

_ROUNDING = 3


class Real(NamedTuple):
    """A call as it was made."""

    call: Call
    at: int
    facts: Model
    warm: int
    """What its model's cache held."""


def recached(real: Real, model: str, facts: Model, caches: Caches, *, caching: bool) -> Call:
    """The call as `model` would have counted it, given `caches`, which it then joins.

    `caching` says that the host is known to use one.
    """
    call, more = real.call, 1.0 if model == real.call.model else token_ratio(real.facts, facts)
    usage, was_warm = recounted(call.usage, more), round(real.warm * more)
    if is_miss(call.usage, real.warm):  # What changed the prompt would have done so on any model.
        caches.keep_only(usage.cached_tokens)
        was_warm = min(was_warm, usage.cached_tokens)
    now_warm = caches.warm(model, facts, real.at)
    if abs(was_warm - now_warm) > _ROUNDING:
        cacheable = usage.cached_tokens + usage.cache_write_tokens
        # Such a provider reports no write. A warm call that read nothing shows it is not caching.
        if not cacheable and caches_unasked(facts.price) and not real.warm and caching:
            cacheable = usage.input_tokens
        read = min(cacheable, now_warm)
        usage = Usage(usage.prompt_tokens - cacheable, usage.output_tokens, read, cacheable - read)
    if (model, usage) != (call.model, call.usage):
        share = call.cache_write_1h_tokens / (call.usage.cache_write_tokens or 1)
        for_an_hour = round(usage.cache_write_tokens * min(share, 1))
        call = replace(call, model=model, usage=usage, cache_write_1h_tokens=for_an_hour)
    caches.note(call, real.at)
    return call


def token_ratio(counted_by: Model, other: Model) -> float:
    """How many of the other's tokens the same text takes."""
    return counted_by.characters_per_token / other.characters_per_token


def recounted(usage: Usage, ratio: float) -> Usage:
    return usage if ratio == 1 else Usage(*(round(tokens * ratio) for tokens in astuple(usage)))


def cost_at(price: Price | None, call: Call, at: int) -> Decimal | None:
    summed = isinstance(call, CallSucceeded) and call.summed and not call.attempts
    return bill(price, call, at, summed=summed)


def assumed_cost(caches: Caches, model: str, facts: Model, usage: Usage, at: int) -> Decimal | None:
    """Of a call that was never reported, taking it that the host caches its prompts."""
    read = min(usage.prompt_tokens, caches.warm(model, facts, at))
    cached = Usage(0, usage.output_tokens, read, usage.prompt_tokens - read)
    caches.note(Call(model=model, scope="", usage=cached), at)
    return call_cost(facts.price, cached, None, Terms(at))
