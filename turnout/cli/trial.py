"""`turnout trial`."""

from __future__ import annotations

import itertools
import os
import select
import shlex
import sys
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace
from rich.console import RenderableType

from turnout import InputError, Router
from turnout.agent import Sandbox
from turnout.cli import output
from turnout.cli.inputs import require_writable
from turnout.cli.options import Config, Db, Json, MaxSteps, NoSandbox, TaskNetwork
from turnout.cli.signals import run_until_stopped
from turnout.schemas.money import amount, dollars, spent, total
from turnout.schemas.saving import save
from turnout.schemas.text import count, excerpt
from turnout.trials import (
    AttemptResult,
    Trial,
    TrialEstimate,
    TrialOptions,
    TrialResult,
    outcome_lines,
    read_tasks,
)
from turnout.views.style import table, text


def trial(
    file: Annotated[str, typer.Argument(metavar="TASKS", help="A task file, in YAML.")],
    models: Annotated[
        list[str], typer.Option("--models", "--model", "-m", metavar="A,B", help="Those to try.")
    ],
    judge: Annotated[
        str | None, typer.Option(metavar="MODEL", help="Scores the tasks that have a rubric.")
    ] = None,
    repeat: Annotated[int, typer.Option(min=1, help="Attempts for each task and model.")] = 1,
    budget_usd: Annotated[
        str | None, typer.Option(metavar="USD", help="The most that this run may spend.")
    ] = None,
    parallel: Annotated[
        int, typer.Option(min=1, max=64, metavar="N", help="Attempts at once.")
    ] = 4,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write an outcome file.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    max_steps: MaxSteps = 50,
    max_tokens: Annotated[int | None, typer.Option(min=1, help="A cap on each answer.")] = None,
    no_sandbox: NoSandbox = False,
    allow_network: TaskNetwork = False,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    budget = None if budget_usd is None else amount(budget_usd.removeprefix("$"), "--budget-usd")
    named = (name.strip().removeprefix("@") for each in models for name in each.split(","))
    options = TrialOptions(
        models=list(filter(None, named)),
        judge=judge and judge.removeprefix("@"),
        repeat=repeat,
        parallel=parallel,
        budget_usd=budget,
        max_steps=max_steps,
        max_output_tokens=max_tokens,
        # The task file has the expected answers.
        sandbox=None if no_sandbox else Sandbox(network=allow_network, hidden=(file,)),
    )
    with Router.open(config, db) as router:
        tasks = read_tasks(file, router.env)
        if out:
            require_writable(out, other_than=(file, router.policy().path, router.log.name))
        planned = Trial(router, tasks, options)
        estimate, numbers = planned.estimate(), itertools.count(1)
        missing = estimate.attempts - estimate.finished
        _announce(estimate, options)
        if missing and not yes:
            _ask_first()
        try:
            result = run_until_stopped(
                planned.run(lambda done: _progress(f"[{next(numbers)}/{missing}]", done))
            )
        except (KeyboardInterrupt, typer.Exit):
            output.warn("Stopped. What was graded is kept; the same command goes on from there.")
            raise
    lines = "".join(outcome_lines(tasks, result.attempts)) if out else ""
    if out and lines:
        save(Path(os.path.realpath(out)), lines.encode())
    words = [out] if out and lines else ["--db", db] if db and "://" not in db else []
    words += ["--config", config] if config else []
    result = replace(result, tune=shlex.join(["turnout", "tune", *words]))
    output.report(as_json, result, *_view(result))
    if any(each.score is None for each in result.attempts):
        raise typer.Exit(output.FAILED)


def _announce(estimate: TrialEstimate, options: TrialOptions) -> None:
    missing, costs = estimate.attempts - estimate.finished, estimate.cost_usd
    known = f" The log has {estimate.finished:,} more already." * bool(estimate.finished)
    if not missing:
        output.warn(f"The log has all {count(estimate.attempts, 'attempt')} already.", "dim")
        return
    each = ", ".join(f"{model} {dollars(_rough(cost))}" for model, cost in costs.items())
    whole = spent(_rough(total(costs.values())), list(costs.values()).count(None))
    output.warn(f"{count(missing, 'attempt')} to make.{known}", "")
    output.warn(f"Estimate: about {whole} ({each}).", "bold")
    output.warn(estimate.assumes, "dim")
    if options.budget_usd is not None:
        output.warn(f"It stops at {dollars(options.budget_usd)}.", "")
    for notice in estimate.notices:
        output.warn(notice)


def _rough(cost: Decimal | None) -> Decimal | None:
    return cost and Decimal(f"{cost:.2g}")


def _ask_first() -> None:
    sys.stderr.write("Go ahead? [y/N] ")
    sys.stderr.flush()
    # A pipe that no one writes to would be waited on for ever.
    is_there = sys.stdin and (sys.stdin.isatty() or select.select([sys.stdin], [], [], 1)[0])
    answer = sys.stdin.readline() if is_there else ""
    if not answer:
        sys.stderr.write("\n")
        raise InputError("No one answered, so nothing was run. In a script, add --yes.")
    if answer.strip().lower() not in ("y", "yes"):
        output.warn("Nothing was run.")
        raise typer.Exit(output.FAILED)


def _progress(place: str, done: AttemptResult) -> None:
    what = f"{excerpt(done.task, 30)} on {done.model}"
    why = excerpt(done.reason.partition("\n")[0], 120)
    if done.score is None:
        output.warn(f"{place} - {what}: not graded, {why}")
        return
    mark = "✓" if done.score == 1 else f"{done.score:.2f}" if done.score else "✗"
    took = f"{dollars(done.cost_usd)}, {done.seconds:.0f} s"
    output.warn(f"{place} {mark} {what}, {took}{': ' * bool(why)}{why}", "dim")


def _view(result: TrialResult) -> list[RenderableType]:
    rows = table("Model", ">Graded", ">Score", ">95% interval", ">Cost each", ">Time")
    for line in result.models:
        graded = f"{line.graded:,}" + f" of {line.graded + line.not_graded:,}" * bool(
            line.not_graded
        )
        if line.score is None:
            rows.add_row(text(line.model), graded)
            continue
        scores = f"{line.score:.2f}", f"{line.low:.2f} to {line.high:.2f}"
        rows.add_row(text(line.model), graded, *scores, dollars(line.cost_usd), f"{line.seconds} s")
    paid = f"This run spent {dollars(result.spent_usd)}."
    paid += f" To take back what it taught: turnout forget {result.session_id}" * bool(
        result.session_id
    )
    ending = [f"Next: {result.tune}"] * any(line.graded for line in result.models)
    return [rows, "", *(text((notice, "yellow")) for notice in result.notices), paid, *ending]
