"""What a set of choices is worth: score and cost with intervals, lift, and APGR."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from turnout.analysis.tuning.data import Floats, Ints, Table

_RESAMPLES = 400
_TRIED = 0.05
_SUPPORTED = 0.9


class Interval(Struct):
    """A mean, and its 95% bootstrap interval over prompts."""

    mean: float
    low: float
    high: float


def interval(mean: float, resampled: Floats) -> Interval:
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist()
    return Interval(float(mean), low, high)


class Judge:
    """Every set of choices is judged on the same resamples, so differences are paired."""

    def __init__(self, table: Table, seed: int) -> None:
        self.table, size = table, len(table.prints)
        self._rows = np.arange(size)
        units = table.groups() if table.has_repeats else self._rows
        count = int(units.max()) + 1
        drawn = np.random.default_rng(seed).multinomial(
            count, np.full(count, 1 / count), _RESAMPLES
        )
        self.resamples = drawn[:, units]

    def always(self, column: int) -> Ints:
        return np.full(len(self._rows), column)

    def supports(self, picks: Ints) -> bool:
        """Whether the chosen models were tried on nearly all the kinds of prompt they would get."""
        cells = self._rows, picks
        tried = (self.table.chances[cells] >= _TRIED).mean() >= _SUPPORTED
        return bool(tried and np.count_nonzero(self.table.weights[cells]) >= 10)

    def terms(self, picks: Ints) -> Floats:
        """For each prompt: its weight, and its weighted cost and score."""
        table, cells = self.table, (self._rows, picks)
        weight = table.weights[cells]
        return np.column_stack([weight, weight * table.costs[cells], weight * table.scores[cells]])

    def point(self, picks: Ints, rows: Ints | None = None) -> tuple[float, float]:
        """Mean cost and score."""
        terms = self.terms(picks)
        weight, cost, score = (terms if rows is None else terms[rows]).sum(axis=0).tolist()
        return (cost / weight, score / weight) if weight else (np.inf, 0.0)

    def resampled(self, picks: Ints) -> Floats:
        """Mean cost and score in each resample."""
        return self.resampled_terms(self.terms(picks))

    def resampled_terms(self, terms: Floats) -> Floats:
        sums = self.resamples @ terms
        means: Floats = sums[:, 1:] / np.maximum(sums[:, :1], 1e-12)
        return means

    def apgr(self, preference: Floats, strong: int) -> Interval | None:
        """The area under the share of the gap won, as the strong model gets more prompts."""
        table = self.table
        order = np.argsort(-preference, kind="stable")
        gains = (table.scores[:, strong] - table.scores[:, 1 - strong])[order]
        counts = np.vstack([np.ones_like(order), self.resamples]) * (table.weights > 0).all(axis=1)
        areas = []
        for count in counts[:, order]:
            won = np.r_[0, np.cumsum(np.repeat(gains, count))]
            if won[-1] <= 0:
                return None
            tenths = won[np.rint(np.linspace(0, len(won) - 1, 11)).astype(int)] / won[-1]
            areas.append((tenths[1:] + tenths[:-1]).mean() / 2)
        return interval(areas[0], np.array(areas[1:]))


def frontier(points: Iterable[tuple[float, float]]) -> Floats:
    """The (cost, score) points that no mix of the others beats, cheapest first."""
    hull: list[tuple[float, float]] = []
    for cost, score in sorted(points, key=lambda point: (point[0], -point[1])):
        if hull and score <= hull[-1][1]:
            continue
        while len(hull) > 1:
            (cost0, score0), (cost1, score1) = hull[-2:]
            if (score1 - score0) * (cost - cost0) > (score - score0) * (cost1 - cost0):
                break
            hull.pop()
        hull.append((cost, score))
    return np.array(hull)


def lift(curve: Iterable[tuple[float, float]], blind: Floats) -> float:
    """The mean gain over the best prompt-blind mix at equal cost, from cheapest to best model."""
    costs, ours = np.linspace(blind[0, 0], blind[-1, 0], 200), frontier(curve)
    # Below its own cheapest point, a router has nothing better than the cheapest model.
    ours = np.vstack([blind[:1], ours]) if ours[0, 0] > blind[0, 0] else ours
    return float((np.interp(costs, *ours.T) - np.interp(costs, *blind.T)).mean())
