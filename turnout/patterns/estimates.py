"""From neighbours to an estimate of each model's quality and cost on one turn.

A model's `k` nearest outcomes are its sample, which the gates count. With `prior_weight` 0 the
estimate is their plain mean. Otherwise two things steady it. Outcomes count by how near they are,
fading to nothing at the `REACH` × `k`-th, so no hard edge decides what counts. And the result is
shrunk towards the model's mean over everything.

Sums run in one fixed order, so an estimate is the same to the last bit on every machine.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from turnout.patterns.fingerprint import NORM
from turnout.patterns.index import SLOT_BITS, Index
from turnout.schemas.learning import Fingerprint
from turnout.schemas.policy import PatternSettings

ESTIMATOR_VERSION = 1
"""Raise it with any change that could give a recorded turn another recommendation."""
REACH = 3


class Estimate(Struct, gc=False):
    model: str
    quality: float
    cost: float | None
    sample_size: int
    """Neighbours above the similarity floor. A weak signal is a fraction of one."""
    weight: float
    """How many outcomes the neighbours are worth together."""
    local_quality: float
    """The neighbours' own mean, before shrinking."""
    overall_quality: float
    overall_weight: float

    def variance(self, prior_weight: float) -> float:
        """Of `quality`, taking scores to be all or nothing, which is the worst case."""
        evidence = self.weight + min(prior_weight, max(self.overall_weight - self.weight, 0))
        mean = (self.quality * evidence + 1) / (evidence + 2)
        return mean * (1 - mean) / (evidence + 1)


def estimate(
    index: Index, turn: Fingerprint, models: Iterable[str], settings: PatternSettings
) -> list[Estimate]:
    """For each of `models` that has any outcome, near or not."""
    names = [name for name in models if index.has(name)]
    if not names:
        return []
    k, prior = settings.k, settings.prior_weight
    reach = REACH * k if prior else k
    keys, lines = index.nearest(turn, names, reach + 1)
    similar = np.maximum((keys >> SLOT_BITS) - int(settings.min_similarity * NORM**2), 0)
    edge, similar = similar[:, reach:] if keys.shape[1] > reach else 0, similar[:, :reach]
    # With few outcomes the edge is the floor and this is a square, which keeps kinds of task apart.
    kernel = (similar - (edge - 1)) * (similar + 15 >> 4) if prior else np.sign(similar)
    near = [int(np.count_nonzero(line)) for line in similar[:, :k]]
    masses, squares = np.add.reduce(kernel, 1).tolist(), [int(line.dot(line)) for line in kernel]
    cells = index.cells(names, keys[lines, :reach] if len(keys) > 1 else keys[:, :reach])
    weighted = cells.astype(float)
    weighted *= (kernel[lines] if len(keys) > 1 else kernel).T[:, :, None].astype(float)
    # Along any axis but the last, numpy adds one entry at a time, in order.
    sums = np.add.reduce(weighted, axis=0).tolist()
    found = []
    for number, (name, line) in enumerate(zip(names, lines, strict=True)):
        count = near[line]
        if index.has_weak(name):
            count = int(math.fsum(np.minimum(cells[:count, number, 0], 1).tolist()) + 1e-4)
        # Scaled so that the weights add up to the neighbours' effective number (Kish).
        scale = masses[line] / squares[line] if squares[line] else 0.0
        weight, score, cost_weight, cost = [value * scale for value in sums[number]]
        all_weight, all_score, all_cost_weight, all_cost = index.totals(name)
        overall = all_score / all_weight
        found.append(
            Estimate(
                name,
                _shrunk(score, weight, overall, prior),
                _shrunk(cost, cost_weight, all_cost / all_cost_weight, prior)
                if all_cost_weight
                else None,
                count,
                weight,
                score / weight if weight else overall,
                overall,
                all_weight,
            )
        )
    return found


def _shrunk(total: float, weight: float, overall: float, prior: float) -> float:
    return (total + prior * overall) / (weight + prior) if weight else overall
