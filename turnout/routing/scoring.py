"""The score that weighs quality against cost, and the gates that a recommendation must pass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from turnout.patterns.estimates import Estimate
from turnout.schemas.decision import ModelOption
from turnout.schemas.policy import PatternSettings

# Means of equal costs differ in their last bits, which must not become the whole cost scale.
_SAME_COST = 1e-5


def efficiencies(costs: Sequence[float | None]) -> list[float]:
    """1 for the cheapest and 0 for the dearest. 0 too if all are equal, or the cost is unknown."""
    known = [cost for cost in costs if cost is not None]
    high, low = max(known, default=0.0), min(known, default=0.0)
    if high - low <= _SAME_COST * high:
        return [0.0] * len(costs)
    return [0.0 if cost is None else (high - cost) / (high - low) for cost in costs]


def rank(evidence: Sequence[Estimate], cost_weight: float) -> list[ModelOption]:
    """Best first. A model with no similar turn is not scored."""
    scored = [estimate for estimate in evidence if estimate.sample_size]
    options = [
        ModelOption(
            each.model,
            (1 - cost_weight) * each.quality + cost_weight * efficiency,
            each.sample_size,
            each.quality,
            each.cost,
        )
        for each, efficiency in zip(scored, efficiencies([e.cost for e in scored]), strict=True)
    ]
    options.sort(key=lambda option: (-option.score, option.model))
    return options


def confidence(options: Sequence[ModelOption], against: str | None = None) -> float:
    """The top score's lead over the runner-up, or over the model `against` if that was scored."""
    top, rival = options[0], options[1]
    if against is not None:
        rival = next((option for option in options if option.model == against), rival)
    return (top.score - rival.score) / top.score if top.score else 0.0


def gates(lead: Any, sample_size: Any, settings: PatternSettings) -> tuple[Any, Any]:
    """Whether there is enough evidence, and enough of a lead. For numbers, or arrays of them."""
    return sample_size >= settings.min_sample_size, lead >= settings.min_confidence


def chance_of_beating(
    options: Sequence[ModelOption], evidence: Sequence[Estimate], rival: str, s: PatternSettings
) -> float | None:
    """The probability that the top model truly outscores `rival`. None if that was not scored."""
    other = next((option for option in options[1:] if option.model == rival), None)
    if other is None:
        return None
    pair = (each for each in evidence if each.model in (options[0].model, rival))
    spread = (1 - s.cost_weight) * math.sqrt(sum(each.variance(s.prior_weight) for each in pair))
    lead = options[0].score - other.score
    return 0.5 * math.erfc(-lead / spread / math.sqrt(2)) if spread else float(lead > 0)
