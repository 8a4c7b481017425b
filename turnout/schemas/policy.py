"""A policy with every name resolved and every model fact filled in.

This is the form that the log holds and the chain reads, so replay needs no file, parser or price
table. `policy_file` has the form that people write.
"""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any, Literal

from msgspec import Struct, field
from msgspec.structs import replace

from turnout.schemas.models import Model, Tier
from turnout.schemas.providers import Provider

MAX_ROUNDS, MAX_MEMBERS = 50, 32


class Guest(Struct, frozen=True):
    """A model that the user picked by name, and that the policy has no entry for."""

    facts: Model
    provider: Provider


class Rule(Struct, frozen=True):
    name: str
    when: dict[str, Any]
    use: str


class PatternSettings(Struct, frozen=True):
    cost_weight: float = 0.05
    min_confidence: float = 0.05
    min_sample_size: int = 5
    k: int = 50
    prior_weight: float = 10.0
    min_similarity: float = 0.28
    confidence_against: Literal["runner_up", "fallback"] = "runner_up"
    explore: tuple[str, ...] = ()


class ContextSettings(Struct, frozen=True, omit_defaults=True):
    compact_at: int | None = None


class Disagreement(Struct, frozen=True):
    surface: bool = False
    min_confidence: float = 0.85
    min_sample_size: int = 20


class Budget(Struct, frozen=True, omit_defaults=True):
    tokens: int | None = None
    usd: Decimal | None = None


class Persona(Struct, frozen=True, omit_defaults=True):
    prompt: str
    bonus: float = 1.0
    topics: tuple[str, ...] = ()


class CouncilSettings(Struct, frozen=True):
    members: tuple[str, ...] = ()
    arbiter: str = "auto"
    thoroughness: float = 0.5
    max_rounds: int = 5
    min_answers: int = 2
    max_parallel: int = 8
    max_output_tokens: int | None = None
    join_minutes: float = 60
    budget: Budget = Budget()
    project_budget: Budget = Budget()
    personas: dict[str, Persona] = {}


class Workspace(Struct, frozen=True, omit_defaults=True):
    default: str | None = None
    tiers: dict[Tier, str] | None = None
    pattern: PatternSettings | None = None
    rules: tuple[Rule, ...] = ()
    link: str | None = None
    """The path as written, when it led here through a symlink."""
    context: ContextSettings | None = None


class Policy(Struct, frozen=True):
    global_default: str
    models: dict[str, Model]
    providers: dict[str, Provider]
    rules: tuple[Rule, ...] = ()
    workspaces: dict[str, Workspace] = {}
    tiers: dict[Tier, str] | None = None
    pattern: PatternSettings = PatternSettings()
    pattern_disagreement: Disagreement = Disagreement()
    strict_overrides: bool = False
    skills: tuple[str, ...] | None = None
    embedder: str | None = None
    council: CouncilSettings = field(default_factory=CouncilSettings)
    reroute_subscriptions: bool = False
    context: ContextSettings = ContextSettings()


def is_retired(model: Model, today: date) -> bool:
    return model.retires is not None and model.retires <= today


def provider_of(model: str) -> str:
    return model.partition(":")[0]


def all_rules(policy: Policy) -> list[Rule]:
    """The global ones, then each workspace's."""
    return [*policy.rules, *(rule for own in policy.workspaces.values() for rule in own.rules)]


def with_guests(policy: Policy, guests: Mapping[str, Guest]) -> Policy:
    """The policy's own entries win, and keep their order."""
    new = {name: guest for name, guest in guests.items() if name not in policy.models}
    providers = {provider_of(name): guest.provider for name, guest in new.items()}
    models = policy.models | {name: guest.facts for name, guest in new.items()}
    return replace(policy, models=models, providers=providers | policy.providers)
