"""A session's warm prompt cache, and what leaving it would cost."""

from __future__ import annotations

from decimal import Decimal

from msgspec import Struct

from turnout.schemas.catalog import SECOND
from turnout.schemas.money import Price, Usage

LIFETIME = 300 * SECOND
_AUTOMATIC_FROM = 1024


class LastCall(Struct, frozen=True, gc=False):
    model: str
    usage: Usage
    at: int

    def warm_tokens(self, price: Price | None, now: int) -> int:
        """How much of the next prompt this call's model would read from its cache."""
        if not 0 <= now - self.at <= LIFETIME:
            return 0
        if explicit := self.usage.cached_tokens + self.usage.cache_write_tokens:
            return explicit
        tokens = self.usage.prompt_tokens
        return tokens if caches_unasked(price) and tokens >= _AUTOMATIC_FROM else 0


def caches_unasked(price: Price | None) -> bool:
    """So does a provider that has a rate for reading its cache, and none for writing it."""
    return price is not None and price.cached is not None and price.cache_write is None


def carrying_cost(price: Price, tokens: int, *, warm: bool) -> Decimal:
    """Of the conversation so far: read from the cache that holds it, or written to a new one."""
    usage = Usage(cached_tokens=tokens) if warm else Usage(cache_write_tokens=tokens)
    return price.of(usage)
