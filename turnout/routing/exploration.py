"""Thompson sampling: each model is tried as often as it might be the best.

The chances come from a fixed table of draws, and the turn's recorded seed picks among them. So the
probability in the trace is the true one, and replay makes the same pick on any machine.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from turnout.patterns.estimates import Estimate
from turnout.routing.scoring import efficiencies
from turnout.schemas.policy import PatternSettings

_DRAWS = 256
_BOLDNESS = 0.3
"""Draws are narrower than the uncertainty. A user pays for every trial, and most have few turns."""
_DOUBT = 12.0
"""A model's overall record is weighed against this many outcomes at the mean of all models."""
_CARRY_OVER = 0.5
"""How much of that record is expected here. Some of it is only which turns the model was given."""
_LOCAL_DOUBT = 2.0
"""What that expectation is worth, in outcomes, against the model's own on similar turns."""


@lru_cache(maxsize=8)
def _deviates(arms: int) -> NDArray[np.float64]:
    """Near-normal, from integer arithmetic: the sum of twelve uniform numbers."""
    state, uniform = 1, []
    for _ in range(arms * _DRAWS * 12):
        state = (state * 6364136223846793005 + 1442695040888963407) % 2**64
        uniform.append(state >> 40)
    sums: NDArray[np.int64] = np.array(uniform).reshape(_DRAWS, arms, 12).sum(2)
    return sums / 2**24 - 6


def explore(
    arms: Sequence[str], evidence: Sequence[Estimate], settings: PatternSettings, seed: int
) -> tuple[str, float]:
    """The model to use, and the probability that it had."""
    known = {each.model: each for each in evidence if each.model in arms}
    overall = _pooled([(each.overall_quality, each.overall_weight) for each in known.values()], 0.5)
    # How hard turns like this are for all models. A model that is new to them starts from there.
    here = _pooled([(each.local_quality, each.weight) for each in known.values()], overall)
    costs = efficiencies([known[arm].cost if arm in known else None for arm in arms])
    means, spreads = [], []
    for arm, efficiency in zip(arms, costs, strict=True):
        quality, weight = here, 0.0
        if each := known.get(arm):
            edge = (each.overall_quality - overall) * _share(each.overall_weight, _DOUBT)
            weight = each.weight
            trust = _share(weight, _LOCAL_DOUBT)
            quality = trust * each.local_quality + (1 - trust) * (here + _CARRY_OVER * edge)
        means.append((1 - settings.cost_weight) * quality + settings.cost_weight * efficiency)
        spreads.append(_BOLDNESS * math.sqrt(0.25 / (weight + 1)))
    winners = (_deviates(len(arms)) * np.array(spreads) + np.array(means)).argmax(1)
    pick = int(winners[seed % _DRAWS])
    return arms[pick], int((winners == pick).sum()) / _DRAWS


def _share(weight: float, prior: float) -> float:
    return weight / (weight + prior) if weight else 0.0


def _pooled(means: list[tuple[float, float]], prior: float) -> float:
    total = math.fsum(mean * weight for mean, weight in means)
    return (total + _DOUBT * prior) / (math.fsum(weight for _, weight in means) + _DOUBT)
