"""`tune`: its options, and its findings as tables."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Group, RenderableType
from rich.progress import Progress

from turnout import Router
from turnout.cli import output
from turnout.cli.options import Config, Db, Json
from turnout.schemas import arguments
from turnout.schemas.errors import InputError, needs_extra
from turnout.schemas.money import dollars
from turnout.schemas.names import Names
from turnout.views.style import table, text

if TYPE_CHECKING:
    from turnout.analysis import Contender, Tuning


def _target(word: str | None, option: str, most: float) -> tuple[float, bool] | None:
    if word is None:
        return None
    try:
        value = float(word.removeprefix("$").removesuffix("%"))
    except ValueError:
        raise InputError(f'{option} takes a number or a percentage, not "{word:.20}"') from None
    if word.endswith("%"):
        return arguments.number(value, option) / 100, True
    return arguments.number(value, option, most=most), False


def _share(word: str | None, option: str) -> float | None:
    found = _target(word, option, 1)
    return arguments.number(found[0], option, most=1) if found else None


def tune(
    file: Annotated[str | None, typer.Argument(help="An outcome file. Default: your log.")] = None,
    min_quality: Annotated[
        str | None,
        typer.Option(metavar="SCORE", help="A mean score, or 95% for a share of the best model's."),
    ] = None,
    max_cost: Annotated[
        str | None,
        typer.Option(metavar="USD", help="Of a prompt, or 50% for a share of the best model's."),
    ] = None,
    default: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="Runs when the slot is silent. Default: the best."),
    ] = None,
    false_pass: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="How often your check passes a wrong answer, 0 to 1, for weighing a ladder of "
            "models under `ask --check`. Default: 0.8.",
        ),
    ] = None,
    memory: Annotated[
        int | None, typer.Option(min=10, help="Learn from this many at most.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the folds and the intervals.")] = 0,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf.")] = None,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    quality, cost = _target(min_quality, "--min-quality", 1), _target(max_cost, "--max-cost", 1e9)
    leak = _share(false_pass, "--false-pass")
    with needs_extra("turnout tune", "tune"):
        importlib.import_module("sklearn")
        from turnout.analysis import STEPS, Target, outcome_table, plot as draw, tune as search
    with Router.open(config, db, dry_run=True) as router:
        policy, outcomes = router.policy().resolved, outcome_table(router, file)
    names = Names(policy.models)
    if default and default not in outcomes.models:
        default = names.find(default) or default
    errors = output.console(errors=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task("Cross-validating", total=STEPS)
        found = search(
            outcomes,
            min_quality=quality and Target(*quality),
            max_cost=cost and Target(*cost),
            default=default,
            memory=memory,
            seed=seed,
            false_pass=leak,
            step=lambda: progress.advance(task),
        )
    advice = found.recommendation
    ladder = found.ladder
    tiers = ["", ladder.yaml] if ladder.yaml else []
    output.report(as_json, found, _view(found), advice.yaml, *tiers)
    pasted = [advice.default_model, *(ladder.rungs if ladder.yaml else ())]
    if any(names.resolve(model) is None for model in pasted):
        output.warn("Before pasting, list these models in the policy and use their ids.", "dim")
    if policy.pattern.explore and advice.settings:
        output.warn("This replaces the pattern section. Keep its explore line to go on exploring.")
    if plot:
        draw(found, plot, os.path.basename(file) if file else "Your log")
        output.warn(f"Wrote {plot}", "dim")


def _view(found: Tuning) -> RenderableType:
    best = next(line for line in found.models if line.name == found.best_model)
    rows = table("", ">Score", ">±", ">Cost", ">±", ">× score", ">× cost")
    by_score = sorted(found.models, key=lambda line: -line.score.mean if line.score else 1)
    for line in (*found.routers, found.ladder, None, *by_score):
        if line is None:
            rows.add_row()
        else:
            rows.add_row(text(line.name), *_cells(line, best), style="bold" * (line is best))
    curves = table("No gate, cost_weight swept", ">Lift", ">APGR", ">±")
    for curve in found.curves:
        apgr = curve.apgr
        area = (f"{apgr.mean:.3f}", f"{(apgr.high - apgr.low) / 2:.3f}") if apgr else ("", "")
        curves.add_row(curve.name, "" if curve.lift is None else f"{curve.lift:+.3f}", *area)
    if not any(curve.apgr for curve in found.curves):
        del curves.columns[2:]
    about = (
        f"{found.prompts:,} prompts, five folds. ± is half a 95% bootstrap interval; × is against "
        f"{found.best_model}, the best single model. Lift is the mean gain in score over a "
        "prompt-blind mix of equal cost."
    )
    advice = found.recommendation
    return Group(
        rows,
        "",
        curves,
        "",
        *(text((note, "dim")) for note in (about, *found.notes)),
        text(f"\nGoal: {advice.goal}.\n", (advice.verdict, "bold"), "\n"),
        text((found.ladder.verdict, "bold" * found.ladder.worth_using), "\n"),
    )


def _cells(line: Contender, best: Contender) -> list[str]:
    score, cost = line.score, line.cost_usd
    if not (score and cost and best.score and best.cost_usd):
        return ["cannot tell"]
    ratios = ((score.mean, best.score.mean), (cost.mean, best.cost_usd.mean))
    return [
        f"{score.mean:.3f}",
        f"{(score.high - score.low) / 2:.3f}",
        dollars(float(f"{cost.mean:.3g}")),
        f"{(cost.high - cost.low) / 2 / cost.mean:.0%}" if cost.mean else "",
        *(f"{ours / theirs:.2f}" if theirs else "" for ours, theirs in ratios),
    ]
