"""The policy file as people write it: its shape, its ranges and its help text for editors."""

from __future__ import annotations

from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from turnout.policy.fields import Fraction, Name, Positive, Section, Words
from turnout.policy.model_section import ModelSection
from turnout.policy.provider_section import ProviderSection
from turnout.schemas.policy import (
    MAX_MEMBERS,
    MAX_ROUNDS,
    CouncilSettings,
    Disagreement,
    PatternSettings,
)

ModelName = Annotated[str, Field(min_length=1, description="A model id or an alias.")]

_PATTERN, _DISAGREEMENT, _COUNCIL = PatternSettings(), Disagreement(), CouncilSettings()


class TiersSection(Section):
    """The model for each size of delegated task. All three, or leave the section out."""

    fast: ModelName
    balanced: ModelName
    deep: ModelName


class PatternSection(Section):
    cost_weight: Fraction = _PATTERN.cost_weight
    """0 weighs quality alone, 1 cost alone."""
    min_confidence: Fraction = _PATTERN.min_confidence
    min_sample_size: Positive = _PATTERN.min_sample_size
    k: Annotated[int, Field(ge=1, le=10_000)] = _PATTERN.k
    """How many of each model's nearest outcomes are its sample."""
    prior_weight: Annotated[float, Field(ge=0, le=10**6)] = _PATTERN.prior_weight
    """How many outcomes a model's overall mean counts for. 0 takes the sample's plain mean."""
    min_similarity: Fraction = _PATTERN.min_similarity
    """An outcome that is less like the turn than this is no evidence."""
    confidence_against: Literal["runner_up", "fallback"] = _PATTERN.confidence_against
    """Measure the best model's lead over the second best, or over the default model."""
    explore: Words = []
    """Models that may be tried on turns which no override, sticky model or rule decides."""


class ContextSection(Section):
    compact_at: Positive | None = None
    """The agent shortens a conversation at this many tokens, as well as near a full window."""


class DisagreementSection(Section):
    surface: bool = _DISAGREEMENT.surface
    """Say so when learned patterns favour another model than the rule that won."""
    min_confidence: Fraction = _DISAGREEMENT.min_confidence
    min_sample_size: Positive = _DISAGREEMENT.min_sample_size


class BudgetSection(Section):
    tokens: Positive | None = None
    usd: Annotated[Decimal, Field(gt=0, le=10**9, allow_inf_nan=False)] | None = None


class PersonaSection(Section):
    prompt: Name
    bonus: Annotated[float, Field(gt=0, le=10)] = 1.0
    """What its confidence is multiplied by in a quorum."""
    topics: Words = []
    """If given, the bonus applies only when a word of the question starts with one of these."""


class CouncilSection(Section):
    members: Annotated[Words, Field(max_length=MAX_MEMBERS)] = []
    """Models, each with any personas after it: opus+security."""
    arbiter: Name = _COUNCIL.arbiter
    """A model, auto (the strongest member) or host."""
    thoroughness: Fraction = _COUNCIL.thoroughness
    max_rounds: Annotated[int, Field(ge=1, le=MAX_ROUNDS)] = _COUNCIL.max_rounds
    """Of a consensus."""
    min_answers: Positive = _COUNCIL.min_answers
    max_parallel: Annotated[int, Field(ge=1, le=64)] = _COUNCIL.max_parallel
    max_output_tokens: Positive | None = None
    join_minutes: Annotated[float, Field(ge=0, le=10**5)] = _COUNCIL.join_minutes
    """For how long an identical request gets a finished run's result."""
    budget: BudgetSection | None = None
    project_budget: BudgetSection | None = None
    personas: dict[Annotated[str, Field(pattern=r"^[\w-]{1,40}$")], PersonaSection] = {}


class RuleSection(Section):
    name: Name | None = None
    when: dict[str, Any]
    """Conditions that must all hold. `{}` always matches."""
    use: ModelName


class WorkspaceSection(Section):
    default: ModelName | None = None
    tiers: TiersSection | None = None
    pattern: PatternSection | None = None
    context: ContextSection | None = None
    rules: list[RuleSection] = []
    """Tried before the global rules."""


class PolicyRoot(Section):
    """A Turnout routing policy."""

    schema_version: Annotated[Literal[1], BeforeValidator(lambda v: 1 if v == "1" else v)] = 1
    global_default: ModelName
    rules: list[RuleSection] = []
    """Tried from the top. The first match whose model passes validation wins."""
    workspaces: dict[str, WorkspaceSection] = {}
    """Settings by folder. The deepest folder that contains the session's workspace applies."""
    tiers: TiersSection | None = None
    pattern: PatternSection | None = None
    pattern_disagreement: DisagreementSection | None = None
    context: ContextSection | None = None
    council: CouncilSection | None = None
    providers: dict[str, ProviderSection] = {}
    models: dict[str, ModelSection] = {}
    """Keyed by `provider:name`. An entry for a built-in model changes only what it sets."""
    strict_overrides: bool = False
    """Fail instead of falling through when a model picked by `@alias` or `/model` is rejected."""
    reroute_subscriptions: bool = False
    """Let the proxy change the model of a client that is signed in with a subscription."""
    skills: Words | None = None
    """Folders of `NAME/SKILL.md`, in place of the usual ones. Relative to the workspace."""
    embedder: Name | None = None
    """A plug-in from the `turnout.embedders` entry points, in place of hashed words."""
