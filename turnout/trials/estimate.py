"""What the attempts that are missing are likely to cost."""

from __future__ import annotations

from decimal import Decimal

from msgspec import Struct

from turnout.schemas.models import Model
from turnout.schemas.money import ZERO, Usage, call_cost, total
from turnout.schemas.tokens import estimate_tokens
from turnout.trials.tasks import Task

_CALLS, _GROWTH, _OUTPUT, _TOOLS, _JUDGED = 12, 2000, 500, 1000, 3000
ASSUMED = (
    f"It takes a task with files to need up to {_CALLS} calls, each adding {_GROWTH:,} tokens to a "
    f"cached prompt and writing {_OUTPUT}, and any other task one call. Real tasks vary tenfold."
)


class TrialEstimate(Struct):
    attempts: int
    finished: int
    """Of those, the ones that the log has already."""
    cost_usd: dict[str, Decimal | None]
    """By model, the judge included. Null where the price is unknown."""
    assumes: str
    notices: list[str]


def least_cost(task: Task, facts: Model) -> Decimal:
    return call_cost(facts.price, Usage(_first_prompt(task, facts))) or ZERO


def usual_cost(task: Task, facts: Model, max_steps: int) -> Decimal | None:
    if (price := facts.price) is None:
        return None
    prompt = _first_prompt(task, facts)
    if not task.has_files:
        return price.of(Usage(prompt, _OUTPUT))
    later = (
        Usage(0, _OUTPUT, prompt + n * _GROWTH, _GROWTH) for n in range(min(_CALLS, max_steps) - 1)
    )
    return total(map(price.of, (Usage(0, _OUTPUT, 0, prompt), *later)))


def judging_cost(task: Task, facts: Model) -> Decimal | None:
    asked = estimate_tokens(task.prompt + (task.rubric or "")) + _JUDGED
    return call_cost(facts.price, Usage(facts.scaled(asked), _OUTPUT))


def _first_prompt(task: Task, facts: Model) -> int:
    return facts.scaled(estimate_tokens(task.prompt) + _TOOLS * task.has_files)
