"""Weighs a ladder: a cheap model first, and a dearer one each time that a check fails.

A right answer always passes the check, and a wrong one passes with the chance `false_pass`.

A fractional score is the share of the task that the model gets right, and a later rung adds only
what it scores above the earlier ones. Taking the scores for independent chances would turn two
half-right answers into a better one than any model gave.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from turnout.analysis.tuning.data import MIN_OUTCOMES, Floats, Ints, Table
from turnout.analysis.tuning.goal import Goal, Target
from turnout.analysis.tuning.measures import Judge, interval
from turnout.analysis.tuning.report import Ladder
from turnout.schemas.models import TIERS

FALSE_PASS = 0.8
"""About how often a repository's existing tests pass a wrong patch."""
_COVERED = 0.9
_SHORTFALL = 0.02
"""Rungs that were chosen to just reach a score land a little to either side of it."""
_SAVING = 0.05
Rungs = tuple[int, ...]


def climb(table: Table, ladders: Ints, rows: Ints, false_pass: float) -> Floats:
    """Weight, weighted cost and weighted score, for each of `rows` and each of `ladders`.

    A prompt counts only if every rung ran it. Keeping those that the first rung solved, where a
    later one is missing, would keep the ladder's successes and drop its failures.
    """
    shape = len(rows), len(ladders)
    weight, cost, score, solved = np.full(shape, np.inf), *np.zeros((3, *shape))
    for height, models in enumerate(ladders.T):
        cells = np.ix_(rows, models)
        caught = (1 - false_pass) ** height
        gain = np.maximum(table.scores[cells] - solved, 0)
        cost += caught * (1 - solved) * table.costs[cells]
        score += caught * gain
        solved += gain
        weight = np.minimum(weight, table.weights[cells])
    return np.stack([weight, weight * cost, weight * score])


def weigh_ladder(
    judge: Judge,
    splits: Sequence[tuple[Ints, Ints]],
    false_pass: float | None,
    quality: Target | None = None,
    cost: Target | None = None,
) -> Ladder:
    """Chooses rungs on each split's first rows, and judges them on its second."""
    table, share = judge.table, FALSE_PASS if false_pass is None else false_pass
    ladder = Ladder(
        f"Ladder, false pass {share:.3g}", false_pass=share, assumed=false_pass is None, verdict=""
    )
    search, everything = _RungSearch(judge, share, quality, cost), np.arange(len(table.prints))
    rungs, terms = search.choose(everything), np.zeros((len(everything), 3))
    for train, test in splits:
        if rungs and (chosen := search.choose(train)):
            terms[test] = climb(table, np.array([chosen]), test, share)[:, :, 0].T
    if not rungs or not _is_covered(terms[:, 0]):
        ladder.verdict = (
            "Cannot tell how a ladder would do: no two models both ran nine in ten of these "
            f"prompts. `turnout trial` runs every task on every model. {_premise(ladder)}"
        )
        return ladder
    draws = judge.resampled_terms(terms)
    held_cost, held_score = (terms[:, 1:].sum(axis=0) / terms[:, 0].sum()).tolist()
    ladder.score = interval(held_score, draws[:, 1])
    ladder.cost_usd = interval(held_cost, draws[:, 0])
    ladder.rungs = [table.models[rung] for rung in rungs]
    goal, singles = search.goal(everything)
    single = goal.best(singles)
    lead = draws - judge.resampled(judge.always(single))
    ladder.worth_using = _pays(goal, (held_cost, held_score), singles[single], lead)
    order, rival = ", then ".join(ladder.rungs), table.models[single]
    if ladder.worth_using:
        ladder.yaml = _yaml(ladder.rungs)
        said = f"With `turnout ask --check`, a ladder serves this goal better than {rival} alone"
        ladder.verdict = f"{said}: {order}. {_premise(ladder)}"
    else:
        said = f"No ladder serves this goal clearly better than {rival} alone"
        ladder.verdict = f"{said}; the best is {order}. {_premise(ladder)}"
    return ladder


class _RungSearch:
    def __init__(
        self, judge: Judge, false_pass: float, quality: Target | None, cost: Target | None
    ) -> None:
        self.judge, self.false_pass, self.targets = judge, false_pass, (quality, cost)
        self.models = [m for m in range(len(judge.table.models)) if judge.supports(judge.always(m))]

    def goal(self, rows: Ints) -> tuple[Goal, dict[int, tuple[float, float]]]:
        """The goal as these rows alone set it, and each model's cost and score on them."""
        singles = {m: self.judge.point(self.judge.always(m), rows) for m in self.models}
        best = max(singles.values(), key=lambda point: (point[1], -point[0]))
        return Goal.of(*self.targets, best), singles

    def choose(self, rows: Ints) -> Rungs | None:
        table, (goal, singles) = self.judge.table, self.goal(rows)
        usable = [m for m in self.models if _is_covered(table.weights[rows, m])]
        by_cost = sorted(usable, key=singles.__getitem__)
        points: dict[Rungs, tuple[float, float]] = {}
        # Shorter ladders come first, so that they win a tie.
        for height in range(2, len(TIERS) + 1):
            ladders = list(combinations(by_cost, height))
            batch = max(1, 100_000 // len(rows))
            for start in range(0, len(ladders), batch):
                some = ladders[start : start + batch]
                terms = climb(table, np.array(some), rows, self.false_pass)
                sums, covered = terms.sum(axis=1).T.tolist(), _is_covered(terms[0])
                for rungs, (weight, cost, score), known in zip(some, sums, covered, strict=True):
                    if known:
                        points[rungs] = cost / weight, score / weight
        return goal.best(points) if points else None


def _is_covered(weights: Floats) -> Ints:
    known: Ints = np.count_nonzero(weights, axis=0) >= max(_COVERED * len(weights), MIN_OUTCOMES)
    return known


def _pays(
    goal: Goal, point: tuple[float, float], single: tuple[float, float], lead: Floats
) -> bool:
    """`lead` is the ladder's cost and score less the single model's, in each resample."""
    cost, score = point
    if not goal.is_met(cost, score / (1 - _SHORTFALL)):
        return False
    saves = -np.percentile(lead[:, 0], 97.5) > _SAVING * single[0]
    better = np.percentile(lead[:, 1], 2.5) > 0
    if not goal.is_met(*single):
        return bool(better or saves or goal.is_met(cost, score))
    if goal.min_quality is None:
        return bool(better or (saves and score >= single[1]))
    return bool(saves or (better and cost <= single[0]))


def _premise(ladder: Ladder) -> str:
    leak = f"the check passes {ladder.false_pass * 100:.3g}% of wrong answers"
    if ladder.assumed:
        return f"This assumes that {leak}; give your own share with --false-pass."
    return f"This takes it that {leak}, as you said."


def _yaml(rungs: list[str]) -> str:
    """The policy needs all three tiers, so the last of two rungs fills two."""
    tiers = zip(TIERS, [*rungs, rungs[-1]], strict=False)
    return "\n".join(["tiers:", *(f"  {tier}: {json.dumps(model)}" for tier, model in tiers)])
