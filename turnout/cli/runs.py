"""What the council, job and project commands share: opening, progress, and showing a run."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Annotated, Any, TypeVar

import typer
from rich.console import RenderableType
from rich.padding import Padding

from turnout import LogError, Router
from turnout.cli import output, trees
from turnout.cli.signals import run_until_stopped
from turnout.council import Councils, Progress, Run, Verdict, compact as compacted
from turnout.schemas.money import spent
from turnout.schemas.text import count, excerpt
from turnout.views.style import grid, text

_T = TypeVar("_T")
RunId = Annotated[str, typer.Argument(metavar="ID", help="A run's id, or the start of it.")]
Background = Annotated[bool, typer.Option("--background", "-b", help="Print the id and return.")]
Compact = Annotated[bool, typer.Option("--compact", help="Leave out the members' own prose.")]
_SEVERITY = {"critical": "bold red", "high": "red", "medium": "yellow", "low": "dim"}
_NEXT = {
    "running": "turnout job result {} --wait",
    "waiting": "turnout council step {} with --verdict, --decide or --plan",
    "orphaned": "turnout job resume {}",
    "cancelled": "turnout job resume {}",
    "failed": "turnout job resume {}, to ask again for the answers that it lacks",
}


def with_councils(
    config: str | None,
    db: str | None,
    work: Callable[[Councils], Awaitable[_T]],
    *,
    reading: bool = False,
) -> _T:
    """Work that is only `reading` goes ahead on a log that cannot be written, such as a backup."""

    async def run(router: Router) -> _T:
        async with Councils(router) as councils:
            return await work(councils)

    try:
        router = Router.open(config, db)
    except LogError:
        if not reading:
            raise
        router = Router.open(config, db, dry_run=True)
    with router:
        return run_until_stopped(run(router))


def start_turn(
    config: str | None, db: str | None, as_json: bool, message: str, options: dict[str, Any]
) -> None:
    # As in the foreground, a single turn goes to its model as it was typed.
    given: dict[str, Any] = options | {"allow_secrets": True, "background": True}
    started(with_councils(config, db, lambda c: c.run("turn", message, **given)), as_json)


def started(run: Run, as_json: bool) -> None:
    output.report(as_json, run, run.id)
    for notice in run.notices:
        output.warn(notice)
    output.warn(f"{'Joined. ' * run.joined}Next: {_NEXT['running'].format(run.id)}", "dim")
    for command in run.worktree.next if run.worktree else ():
        output.warn(f"      {command}", "dim")


def progress(news: Progress) -> None:
    mark = {"started": "…", "answered": "✓", "failed": "✗"}[news.state]
    took = f" {news.seconds:.1f} s" if news.seconds is not None else ""
    output.warn(
        f"{mark} {news.stage} {news.member}{took}", "red" if news.state == "failed" else "dim"
    )


def finish(run: Run, as_json: bool, compact: bool = False) -> None:
    """Shows the run, and exits 1 unless it has come to a proper end or is still on its way."""
    run = compacted(run) if compact else run
    output.report(as_json, run, *_body(run, compact), "", *_footer(run))
    if run.status not in ("completed", "waiting", "running"):
        raise typer.Exit(output.FAILED)


def _indented(body: str, style: str = "") -> RenderableType:
    return Padding(text((body.strip(), style)), (0, 0, 0, 2), expand=False)


def _body(result: Verdict, compact: bool) -> list[RenderableType]:
    parts: list[RenderableType] = []
    for part in result.parts:
        parts += [
            text((f"{part.protocol}: {part.question}", "bold cyan")),
            *_body(part.result, compact),
            "",
        ]
    unheard = {each.name for each in result.unheard}
    for each in result.opinions:
        sure = "" if each.confidence is None else f" ({each.confidence:.0%})"
        side = f"  {each.position}{sure}" if each.position else ""
        side = side or ("  unreadable" if each.member in unheard else "")
        dissents = each.member in result.dissent and result.verdict != "UNRESOLVED"
        flag = "  dissents" if dissents else ""
        name = each.model if each.member == "routed" else each.member
        parts.append(text((name, "bold"), side, (flag, "yellow")))
        # Where a peer in a consensus wrote only JSON, its issues below say it all.
        is_peer = each.position and each.confidence is None and result.converged is not None
        is_json = each.text.strip("` \n").removeprefix("json").lstrip().startswith("{")
        if each.text and not (is_peer and is_json and each.text.rstrip("` \n").endswith("}")):
            parts.append(_indented(each.text))
    if result.findings:
        parts += ["", _findings(result, compact)]
    if result.issues:
        rows = grid(1)
        for issue in result.issues:
            ruling = (
                f"\n{issue.decision or 'not ruled on'}{': ' * bool(issue.reason)}{issue.reason}"
            )
            rows.add_row(
                f"{issue.id}.", text(f"[{issue.category}] {issue.description}", (ruling, "dim"))
            )
        parts += ["", rows]
    if result.answer:
        parts += ["", text(result.answer.strip())]
    if result.tally:
        parts += [
            "",
            text(", ".join(f"{side} {weight:.2f}" for side, weight in result.tally.items())),
        ]
    if result.verdict or (result.tally and not result.error):
        rounds = f" after {count(result.rounds, 'round')}" * (result.rounds > 1 or not result.tally)
        decided = result.verdict not in (None, "UNRESOLVED")
        rounds += ", not converged" * (decided and not result.converged)
        parts += [
            *[""] * (not result.tally),
            text((f"Verdict: {result.verdict or 'no winner'}", "bold"), rounds),
        ]
    parts += [text((f"Not heard: {e.name} ({e.reason})", "yellow")) for e in result.unheard]
    return [*parts, *([text((result.error, "red"))] if result.error else [])]


def _findings(result: Verdict, compact: bool) -> RenderableType:
    rows = grid(1)
    for each in result.findings:
        place = f"{each.path}:{each.line}" if each.line else each.path
        fix = f"\nFix: {each.suggestion}" if each.suggestion and not compact else ""
        also = "".join(f"\nAlso: {said}" for said in each.also)
        by = f" ({len(each.found_by)}×)" if compact else f"\nFound by {', '.join(each.found_by)}"
        rows.add_row(
            text((each.severity, _SEVERITY[each.severity])),
            text((place, "cyan"), f" {each.message}", also, fix, (by, "dim")),
        )
    return rows


def _footer(run: Run) -> list[RenderableType]:
    lines = [f"Failed: {each.name}, in {each.reason}" for each in run.failures]
    left_out = (*run.members_left_out, *run.files_left_out[:20])
    lines += [f"Left out: {each.name} ({each.reason})" for each in left_out]
    lines += [f"Budget thresholds passed: {', '.join(run.step_downs)}"] * bool(run.step_downs)
    lines += [*run.notices, *(f"Note: {note}" for note in run.notes)]
    if run.waiting_for:
        lines.append(f"Waiting for {run.waiting_for.needs}.")
    if run.joined:
        lines.append("This is an identical earlier request's run. --refresh asks again.")
    cost = spent(run.cost_usd, run.unpriced_calls)
    used = f"{count(run.calls, 'call')}, {run.tokens:,} tokens, {cost}"
    after = f"\nNext: {_NEXT[run.status].format(run.id)}" if run.status in _NEXT else ""
    return [
        *(text((line, "yellow")) for line in lines),
        text((f"{run.id} {run.status}: {used}{after}", "dim")),
        *([trees.summary(run.worktree)] if run.worktree and run.status != "running" else []),
    ]


def listing(runs: list[Run]) -> RenderableType:
    rows = grid(3)
    for run in runs:
        rows.add_row(text(run.id), run.status, run.protocol, text(excerpt(run.question, 40)))
    return rows if runs else "No runs yet."
