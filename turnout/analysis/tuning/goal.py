"""What the user wants of score and cost, and which of several choices serves that best."""

from __future__ import annotations

from typing import NamedTuple, TypeVar

from turnout.schemas.money import dollars

_T = TypeVar("_T")


class Target(NamedTuple):
    value: float
    relative: bool = False
    """A share of the best single model's figure."""


class Goal(NamedTuple):
    min_quality: float | None
    max_cost: float | None

    @classmethod
    def of(cls, quality: Target | None, cost: Target | None, best: tuple[float, float]) -> Goal:
        """`best` is the best single model's cost and score."""
        best_cost, best_score = best
        quality = quality or (None if cost else Target(1, relative=True))
        return cls(
            quality and quality.value * (best_score if quality.relative else 1),
            cost and cost.value * (best_cost if cost.relative else 1),
        )

    def is_met(self, cost: float, score: float) -> bool:
        return score >= (self.min_quality or 0) - 1e-12 and (
            self.max_cost is None or cost <= self.max_cost * (1 + 1e-12)
        )

    def best(self, points: dict[_T, tuple[float, float]]) -> _T:
        """The cheapest that is good enough, or the best that is cheap enough. Else the nearest."""
        meeting = [key for key, point in points.items() if self.is_met(*point)]
        by_cost = (self.min_quality is not None) == bool(meeting)

        def merit(key: _T) -> tuple[float, float]:
            cost, score = points[key]
            return (cost, -score) if by_cost else (-score, cost)

        return min(meeting or points, key=merit)

    def __str__(self) -> str:
        quality = [] if self.min_quality is None else [f"a score of {self.min_quality:.3f} or more"]
        cost = [] if self.max_cost is None else [f"at most {dollars(self.max_cost)} a prompt"]
        return " and ".join(quality + cost)
