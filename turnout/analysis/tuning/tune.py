"""Chooses settings for a goal, and sets them beside every simpler alternative."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from turnout.analysis.tuning import sweep
from turnout.analysis.tuning.data import FOLDS, Floats, Ints, Table
from turnout.analysis.tuning.goal import Goal, Target
from turnout.analysis.tuning.ladder import weigh_ladder
from turnout.analysis.tuning.measures import Judge, frontier, interval, lift
from turnout.analysis.tuning.report import Contender, Curve, Recommendation, Tuning
from turnout.schemas.errors import InputError, did_you_mean
from turnout.schemas.policy import PatternSettings

SHIPPED = PatternSettings()
PLAIN = PatternSettings(k=10, prior_weight=0)
STEPS = FOLDS * (len(sweep.KS) + 1) + len(sweep.KS) * len(sweep.COST_WEIGHTS) + 3
TUNED, UNSEEN, DEFAULTS = "Turnout, tuned", "  tuned on other prompts", "Turnout, defaults"
_FEW = 60
_T = TypeVar("_T")


def tune(
    table: Table,
    *,
    min_quality: Target | None = None,
    max_cost: Target | None = None,
    default: str | None = None,
    memory: int | None = None,
    seed: int = 0,
    false_pass: float | None = None,
    step: Callable[[], None] = lambda: None,
) -> Tuning:
    """With no target, the goal is the best single model's score at the least cost."""
    if default is not None and default not in table.models:
        raise InputError(f'"{default}" has no outcomes here{did_you_mean(default, table.models)}')
    return _Search(table, default, memory, seed, step).report(min_quality, max_cost, false_pass)


class _Search:
    def __init__(
        self,
        table: Table,
        default: str | None,
        memory: int | None,
        seed: int,
        step: Callable[[], None],
    ) -> None:
        self.table, self.step = table, step
        self.judge = judge = Judge(table, seed)
        self.always = {name: judge.always(column) for column, name in enumerate(table.models)}
        self.singles = self._points(self.always)
        if not self.singles:
            raise InputError(
                "Cannot tell: no model has been tried on all the kinds of prompt here, so there is "
                "nothing to compare. List some under pattern.explore, and rate their turns."
            )
        self.best = max(self.singles, key=lambda m: (self.singles[m][1], -self.singles[m][0]))
        self.default = default or self.best
        self.blind = frontier(self.singles.values())
        self.folds = table.folds(seed)
        self.splits = list(sweep.training_rows(self.folds, memory, seed))
        variants = [replace(SHIPPED, k=k) for k in sweep.KS]
        self.is_small = len(set(table.prints)) < _FEW
        if self.is_small:
            variants += [
                replace(SHIPPED, k=k, prior_weight=sweep.NEAR_PRIOR) for k in sweep.NEAR_KS
            ]
        *ours, self.plain = sweep.neighbours(table, self.splits, [*variants, PLAIN], step)
        self.evidence = ours[0]
        self.tried: dict[PatternSettings, Ints] = {}
        for base, evidence in zip(variants, ours, strict=True):
            for weight in sweep.COST_WEIGHTS:
                settings = replace(base, cost_weight=weight)
                self.tried.update(
                    sweep.choices(evidence, table, self.default, settings, gated=True)
                )
                step()

    def _points(
        self, choices: dict[_T, Ints], rows: Ints | None = None
    ) -> dict[_T, tuple[float, float]]:
        judge = self.judge
        return {key: judge.point(p, rows) for key, p in choices.items() if judge.supports(p)}

    def _goal(self, quality: Target | None, cost: Target | None, rows: Ints | None = None) -> Goal:
        return Goal.of(quality, cost, self.judge.point(self.always[self.best], rows))

    def _choose(
        self, goal: Goal, points: dict[PatternSettings, tuple[float, float]]
    ) -> PatternSettings:
        """On a few tasks many settings tie. The middle one leaves most room for new tasks."""
        best = goal.best(points)
        if not self.is_small:
            return best
        ties: dict[PatternSettings, list[PatternSettings]] = {}
        for settings, point in points.items():
            if point == points[best]:
                ties.setdefault(replace(settings, cost_weight=0), []).append(settings)
        widest = max(ties.values(), key=len)
        return widest[(len(widest) - 1) // 2]

    def report(
        self, quality: Target | None, cost: Target | None, false_pass: float | None
    ) -> Tuning:
        goal, points = self._goal(quality, cost), self._points(self.tried)
        settings = self._choose(goal, points) if points else SHIPPED
        picks = self.tried[settings]
        # The best of hundreds of settings is partly lucky. Choosing again without each fold, and
        # judging on that fold, shows what to expect of new prompts.
        unseen = picks.copy()
        for fold in range(FOLDS if points else 0):
            rest, own = np.flatnonzero(self.folds != fold), self.folds == fold
            chosen = self._choose(self._goal(quality, cost, rest), self._points(self.tried, rest))
            unseen[own] = self.tried[chosen][own]
        estimators = {
            "Turnout": self.evidence,
            "10-neighbour mean": self.plain,
            "Ridge regression": sweep.regression(self.table, self.splits),
        }
        swept = {name: self._swept(evidence) for name, evidence in estimators.items()}
        routers = [
            self._line(TUNED, picks),
            self._line(UNSEEN, unseen),
            self._line(DEFAULTS, self.tried[SHIPPED]),
            *(self._line_for(goal, name, swept[name]) for name in list(swept)[1:]),
            self._mix(self.judge.point(picks)[0]) if points else Contender("Best prompt-blind mix"),
            self._oracle(),
        ]
        advice = self._advice(goal, settings if points else None, unseen)
        return Tuning(
            prompts=len(picks),
            best_model=self.best,
            default_model=self.default,
            models=[self._line(name, choice) for name, choice in self.always.items()],
            routers=routers,
            curves=[self._curve(name, estimators[name], swept[name]) for name in swept],
            tuned_lift=lift(points.values(), self.blind) if points else None,
            blind_frontier=[(cost, score) for cost, score in self.blind.tolist()],
            recommendation=advice,
            notes=self.table.notes + [_SPARSE] * self.table.is_sparse + self._too_few(advice),
            ladder=weigh_ladder(self.judge, self.splits, false_pass, quality, cost),
        )

    def _too_few(self, advice: Recommendation) -> list[str]:
        """A small table that shows no gain has not shown that there is none."""
        distinct = len(set(self.table.prints))
        if advice.settings or distinct >= _FEW:
            return []
        return [
            f"{distinct} different prompts can show only a large gain from routing. To look for a "
            f"smaller one, run about {_FEW - distinct} more tasks with `turnout trial`."
        ]

    def _swept(self, evidence: sweep.Evidence) -> dict[float, Ints]:
        found: dict[float, Ints] = {}
        for weight in sweep.COST_WEIGHTS:
            base = replace(SHIPPED, cost_weight=weight)
            [(_, found[weight])] = sweep.choices(
                evidence, self.table, self.default, base, gated=False
            )
        self.step()
        return found

    def _line(self, name: str, picks: Ints) -> Contender:
        if not self.judge.supports(picks):
            return Contender(name)
        return _measured(name, self.judge.point(picks), self.judge.resampled(picks))

    def _line_for(self, goal: Goal, name: str, swept: dict[float, Ints]) -> Contender:
        points = self._points(swept)
        return self._line(name, swept[goal.best(points)]) if points else Contender(name)

    def _blend(self, cost: float) -> tuple[tuple[float, float], Floats]:
        """The best that two models do at this cost when a coin chooses between them."""
        corners = [
            name for name, point in self.singles.items() if list(point) in self.blind.tolist()
        ]
        corners = sorted(
            {self.singles[n]: n for n in corners}.values(), key=self.singles.__getitem__
        )
        shares = [np.interp(cost, self.blind[:, 0], row) for row in np.eye(len(corners))]
        point = np.array(shares) @ self.blind
        draws = sum(
            share * self.judge.resampled(self.always[name])
            for share, name in zip(shares, corners, strict=True)
        )
        return (point[0], point[1]), np.asarray(draws)

    def _mix(self, cost: float) -> Contender:
        return _measured("Best prompt-blind mix", *self._blend(cost))

    def _oracle(self) -> Contender:
        table = self.table
        if table.is_sparse:
            return Contender("Oracle")
        scores = np.where(table.weights > 0, table.scores, -1)
        return self._line("Oracle", np.lexsort((table.costs, -scores))[:, 0])

    def _curve(self, name: str, evidence: sweep.Evidence, swept: dict[float, Ints]) -> Curve:
        points, apgr = list(self._points(swept).values()), None
        if len(self.table.models) == 2 and not self.table.is_sparse:
            strong = self.table.models.index(self.best)
            apgr = self.judge.apgr(sweep.preference(evidence, self.best), strong)
        return Curve(name, points, lift(points, self.blind) if points else None, apgr)

    def _advice(self, goal: Goal, settings: PatternSettings | None, unseen: Ints) -> Recommendation:
        single = goal.best(self.singles)
        single_met = goal.is_met(*self.singles[single])
        alone = Recommendation(
            str(goal),
            single_met,
            None,
            single,
            f"One model would do as well: use {single}. Routing gains nothing clear here."
            if single_met
            else f"Nothing reaches this goal. {single} alone comes as near as routing does.",
            _yaml(single, None),
        )
        if settings is None or not self.judge.supports(unseen):
            alone.verdict = f"Cannot tell how routing would do. Of single models, use {single}."
            return alone
        met = goal.is_met(*self.judge.point(self.tried[settings]))
        draws = self.judge.resampled(unseen)
        gain = draws[:, 1] - self._blend(self.judge.point(unseen)[0])[1][:, 1]
        informative = np.percentile(gain, 2.5) > 0
        cost, score = (draws - self.judge.resampled(self.always[single])).T
        saves = -np.percentile(cost, 97.5) > 0.05 * self.singles[single][0]
        better = np.percentile(score, 2.5) > 0
        no_worse = np.percentile(score, 97.5) >= 0 or goal.is_met(*self.judge.point(unseen))
        held_cost, held_score = self.judge.point(unseen)
        # A goal that was reached only on the prompts that chose the settings was reached by luck.
        met = met and (goal.is_met(held_cost, held_score) or bool(informative))
        if not (met and not single_met) and not better and not (saves and no_worse):
            return alone
        verdict = "Routing pays here" if met else "Nothing reaches this goal; these come nearest"
        if informative:
            verdict += f": it beats a prompt-blind mix of equal cost by {gain.mean():+.3f}."
        else:
            verdict = _BLIND if met else f"{verdict}. {_BLIND}"
        return Recommendation(
            str(goal), met, settings, self.default, verdict, _yaml(self.default, settings)
        )


_BLIND = (
    "The prompts predict nothing clear here: these settings do no better than choosing between "
    "models at random, at equal cost."
)
_SPARSE = (
    "Most prompts were tried on one model, so outcomes are weighted by how often that model got "
    "similar prompts. A choice made on grounds that the prompt does not show can bias them."
)


def _measured(name: str, point: Sequence[float], draws: Floats) -> Contender:
    return Contender(name, interval(point[1], draws[:, 1]), interval(point[0], draws[:, 0]))


def _yaml(default: str, settings: PatternSettings | None) -> str:
    lines = [f"global_default: {json.dumps(default)}", "pattern:"]
    if settings is None:
        lines.append("  min_sample_size: 1000000  # keeps the pattern slot silent")
    else:
        names: tuple[str, ...] = ("cost_weight", "min_confidence", "k", "confidence_against")
        names += ("min_sample_size", "prior_weight", "min_similarity")
        lines += [f"  {name}: {getattr(settings, name)}" for name in names]
    return "\n".join(lines)
