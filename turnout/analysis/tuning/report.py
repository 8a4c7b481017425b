"""What a tuning run found."""

from __future__ import annotations

from msgspec import Struct

from turnout.analysis.tuning.measures import Interval
from turnout.schemas.policy import PatternSettings


class Contender(Struct):
    """One way of choosing models. With no score, the data cannot tell how it would do."""

    name: str
    score: Interval | None = None
    cost_usd: Interval | None = None


class Curve(Struct):
    """One estimator, with `cost_weight` swept and no gate."""

    name: str
    points: list[tuple[float, float]]
    """Cost and score."""
    lift: float | None
    apgr: Interval | None


class Recommendation(Struct):
    goal: str
    met: bool
    settings: PatternSettings | None
    """None when one model would do as well."""
    default_model: str
    verdict: str
    yaml: str


class Ladder(Contender, kw_only=True):
    """Escalation on a failed check. Its figures are from prompts that did not choose its rungs."""

    false_pass: float
    """How often the check is taken to pass a wrong answer."""
    assumed: bool
    """The user did not say how often."""
    rungs: list[str] = []
    """Cheapest first, as chosen on all the prompts."""
    worth_using: bool = False
    verdict: str
    yaml: str | None = None
    """The `tiers` section, if it is worth using."""


class Tuning(Struct):
    prompts: int
    best_model: str
    default_model: str
    models: list[Contender]
    routers: list[Contender]
    curves: list[Curve]
    tuned_lift: float | None
    """Of the best setting at each cost, picked in hindsight."""
    blind_frontier: list[tuple[float, float]]
    recommendation: Recommendation
    notes: list[str]
    ladder: Ladder
