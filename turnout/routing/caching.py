"""A session's prompt caches, and the pace of its calls."""

from __future__ import annotations

from msgspec import Struct
from msgspec.structs import replace

from turnout.schemas.catalog import SECOND
from turnout.schemas.events import Call, CallFailed
from turnout.schemas.models import Model
from turnout.schemas.money import Price, Usage

LIFETIME = 300 * SECOND
_HOUR = 3600 * SECOND
SHORTEST_CACHED = 1024
_HIT = 0.8
_CONVERSING = ("main", "subagent", "worker", "member", "trial", "compaction")


class LastCall(Struct, frozen=True, gc=False):
    model: str
    usage: Usage
    at: int

    def warm_tokens(self, price: Price | None, now: int) -> int:
        """All that the routing logic knew of caches before its version 4."""
        usage = self.usage
        last = CachedPrompt(usage.prompt_tokens, self.at, False, _in_cache(usage))
        return Caches({self.model: last}).held(self.model, Model(price=price), now)


class CachedPrompt(Struct, frozen=True, array_like=True, gc=False):
    tokens: int
    at: int
    for_an_hour: bool
    reported: int
    """How many of the tokens the provider said that it read from its cache or wrote to it."""

    def lifetime(self, facts: Model) -> int:
        lifetimes = facts.cache_seconds
        if self.for_an_hour and 3600 in (lifetimes or (3600,)):
            return _HOUR
        return lifetimes[0] * SECOND if lifetimes else LIFETIME


class Caches(Struct):
    """The last prompt that a session gave each model, the latest last."""

    last: dict[str, CachedPrompt] = {}
    was_read: bool = False
    """Some call has read from one, so the host does cache."""

    def warm(self, model: str, facts: Model, at: int) -> int:
        """The size of the model's last prompt, if a cache of it would still live."""
        last = self.last.get(model)
        return last.tokens if last and 0 <= at - last.at <= last.lifetime(facts) else 0

    def held(self, model: str, facts: Model, at: int) -> int:
        """How much of that there is reason to think is in its cache."""
        if not (tokens := self.warm(model, facts, at)):
            return 0
        unasked = caches_unasked(facts.price) and tokens >= SHORTEST_CACHED
        return self.last[model].reported or tokens * unasked

    def keep_only(self, tokens: int) -> None:
        """The prompt has changed from there on, so no model's cache of the rest is of any use."""
        self.last = {
            model: replace(
                last, tokens=min(last.tokens, tokens), reported=min(last.reported, tokens)
            )
            for model, last in self.last.items()
        }

    def note(self, call: Call, at: int) -> None:
        usage = call.usage
        if not (tokens := usage.prompt_tokens):
            return
        last, reported = self.last.pop(call.model, None), _in_cache(usage)
        self.was_read |= usage.cached_tokens > 0
        for_an_hour = call.cache_write_1h_tokens > 0
        if last and not usage.cache_write_tokens and (usage.cached_tokens or call.estimated):
            # A read renews it for as long as it was written for. An estimate knows nothing of it.
            for_an_hour, reported = last.for_an_hour, reported or min(last.reported, tokens)
        self.last[call.model] = CachedPrompt(tokens, at, for_an_hour, reported)


class Pace(Struct, array_like=True, gc=False):
    """What a session's turns have been like, as a guess at its next."""

    turns: int = 0
    calls: int = 0
    output: int = 0
    growth: int = 0
    """Of the prompt, from each call to the next within a turn."""
    last_turn: str | None = None
    last_prompt: int = 0
    last_output: int = 0

    @property
    def calls_a_turn(self) -> int:
        return max(round(self.calls / max(self.turns, 1)), 1)

    @property
    def output_a_call(self) -> float:
        return self.output / max(self.calls, 1)

    @property
    def growth_a_call(self) -> float:
        return self.growth / max(self.calls - self.turns, 1)

    def note(self, usage: Usage, turn_id: str) -> None:
        prompt = usage.prompt_tokens
        if turn_id == self.last_turn:
            self.growth += max(prompt - self.last_prompt, 0)
        else:
            self.turns += 1
        self.calls, self.output = self.calls + 1, self.output + usage.output_tokens
        self.last_turn, self.last_prompt, self.last_output = turn_id, prompt, usage.output_tokens


def _in_cache(usage: Usage) -> int:
    return usage.cached_tokens + usage.cache_write_tokens


def is_miss(usage: Usage, warm: int) -> bool:
    """`warm` is the size of the last prompt that the call's model still holds."""
    shared = min(warm, usage.prompt_tokens)
    return shared >= SHORTEST_CACHED and usage.cached_tokens < _HIT * shared


def is_conversation(call: Call) -> bool:
    """Whether its prompt is the session's conversation, as a title's or a probe's is not."""
    is_aside = call.is_sum or call.for_summary or call.role not in _CONVERSING
    return not is_aside and call.usage.prompt_tokens > 0


def is_clients_compaction(call: Call) -> bool:
    """The client goes on from its answer, so no cache of the old conversation is of any use."""
    return call.role == "compaction" and not call.for_summary and not isinstance(call, CallFailed)


def caches_unasked(price: Price | None) -> bool:
    """So does a provider that has a rate for reading its cache, and none for writing it."""
    return price is not None and price.cached is not None and price.cache_write is None
