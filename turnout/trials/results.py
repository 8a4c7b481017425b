"""What a trial found. These are the fields of `turnout trial --json`."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from statistics import fmean

from msgspec import Struct

from turnout.schemas.money import total
from turnout.trials.tasks import Task

_Z = 1.96


class AttemptResult(Struct, kw_only=True):
    task: str
    model: str
    repeat: int
    score: float | None = None
    """Null if it was not graded. The next run then makes it again."""
    reason: str = ""
    model_labelled: bool = False
    cost_usd: Decimal | None = None
    seconds: float = 0
    turn_id: str | None = None
    from_earlier_run: bool = False


class ModelResult(Struct):
    model: str
    graded: int
    not_graded: int
    score: float | None
    """The mean over tasks, with each task's repeats averaged first."""
    low: float | None
    high: float | None
    cost_usd: Decimal | None
    """The mean of an attempt."""
    seconds: float | None


class TrialResult(Struct):
    models: list[ModelResult]
    attempts: list[AttemptResult]
    spent_usd: Decimal
    """By this run, with the judge and the attempts that were not graded."""
    session_id: str | None
    notices: list[str]
    tune: str = "turnout tune"


def summed_up(model: str, attempts: list[AttemptResult]) -> ModelResult:
    own = [each for each in attempts if each.model == model]
    graded, by_task = [each for each in own if each.score is not None], defaultdict(list)
    for each in graded:
        by_task[each.task].append(each.score or 0)
    if not graded:
        return ModelResult(model, 0, len(own), None, None, None, None, None)
    score, costs = fmean(map(fmean, by_task.values())), [each.cost_usd for each in graded]
    return ModelResult(
        model,
        len(graded),
        len(own) - len(graded),
        score,
        *_wilson(score, len(by_task)),
        None if None in costs else round(total(costs) / len(costs), 8),
        round(fmean(each.seconds for each in graded), 1),
    )


def _wilson(share: float, tasks: int) -> tuple[float, float]:
    """Repeats of one task are alike, so only tasks count. A bootstrap would call 3 of 3 certain."""
    pull = _Z**2 / tasks
    spread = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = ((share + pull / 2 + side * spread) / (1 + pull) for side in (-1, 1))
    return max(min(low, share), 0), min(max(high, share), 1)


def outcome_lines(tasks: list[Task], attempts: list[AttemptResult]) -> Iterator[str]:
    """One for each task and repeat."""
    rows: dict[tuple[str, int], dict[str, object]] = defaultdict(dict)
    for each in attempts:
        if each.score is not None:
            cost = {} if each.cost_usd is None else {"cost_usd": float(each.cost_usd)}
            rows[each.task, each.repeat][each.model] = {"score": each.score, **cost}
    by_id = {task.id: task for task in tasks}
    for (name, _), outcomes in rows.items():
        labelled = {"model_labelled": True} if by_id[name].rubric else {}
        row = {"id": name, "prompt": by_id[name].prompt, "outcomes": outcomes, **labelled}
        yield json.dumps(row) + "\n"
