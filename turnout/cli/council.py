"""`turnout council`: one command for each protocol, and those on past runs."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from turnout.cli import job, output, runs
from turnout.cli.inputs import question, sentence
from turnout.cli.options import Config, Db, EffortOption, Json
from turnout.cli.runs import Background, Compact, RunId, with_councils
from turnout.council import PROTOCOLS, Councils, Run
from turnout.schemas.money import dollars, spent
from turnout.schemas.text import count, excerpt
from turnout.views.style import table, text

app = typer.Typer(no_args_is_help=True)


def _many(name: str, metavar: str, about: str, *short: str) -> Any:
    return typer.Option(name, *short, metavar=metavar, help=about)


def _split(given: list[str] | None) -> list[str]:
    return [name.strip() for listed in given or () for name in listed.split(",") if name.strip()]


def hold(
    context: typer.Context,
    asked: Annotated[
        list[str] | None, typer.Argument(metavar="[QUESTION]...", help="Or pipe it in.")
    ] = None,
    members: Annotated[
        list[str] | None, _many("--members", "A,B", "Models; opus+critic adds a persona.", "-m")
    ] = None,
    arbiter: Annotated[
        str | None, typer.Option(metavar="MODEL", help="Rules or synthesises. Also auto or host.")
    ] = None,
    personas: Annotated[list[str] | None, _many("--persona", "NAME", "For every member.")] = None,
    choices: Annotated[list[str] | None, _many("--choice", "TEXT", "An allowed answer.")] = None,
    files: Annotated[
        list[str] | None, _many("--file", "PATH", "A file, folder or glob.", "-f")
    ] = None,
    diff: Annotated[
        str | None, typer.Option(metavar="BASE", help="The changes since this.")
    ] = None,
    worktree: Annotated[
        str | None, typer.Option(metavar="ID", help="Look at this worktree, and what it changed.")
    ] = None,
    roots: Annotated[
        list[str] | None, _many("--root", "DIR", "Where files may be. Default: here.")
    ] = None,
    allow_secrets: Annotated[
        bool, typer.Option("--allow-secrets", help="Send them anyway.")
    ] = False,
    thoroughness: Annotated[
        float | None, typer.Option(metavar="SHARE", help="From 0 to 1.")
    ] = None,
    rounds: Annotated[int | None, typer.Option(help="At most this many, up to 50.")] = None,
    min_answers: Annotated[int | None, typer.Option(help="Fewer is a failure.")] = None,
    max_tokens: Annotated[int | None, typer.Option(help="A cap on each answer.")] = None,
    effort: EffortOption = None,
    budget_tokens: Annotated[int | None, typer.Option(help="For the whole run.")] = None,
    budget_usd: Annotated[float | None, typer.Option(help="For the whole run.")] = None,
    project: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the current.")
    ] = None,
    estimate: Annotated[
        bool, typer.Option("--estimate", help="Only say what it may cost.")
    ] = False,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Do not join an identical run.")
    ] = False,
    background: Background = False,
    compact: Compact = False,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    protocol = context.info_name or ""
    said = "" if protocol == "review" and not asked else question(sentence(asked))
    options: dict[str, Any] = {
        "members": _split(members),
        "arbiter": arbiter,
        "personas": _split(personas),
        "choices": choices,
        "files": files,
        "diff": diff,
        "worktree": worktree,
        "roots": roots,
        "allow_secrets": allow_secrets,
        "thoroughness": thoroughness,
        "rounds": rounds,
        "min_answers": min_answers,
        "max_output_tokens": max_tokens,
        "effort": effort,
        "budget_tokens": budget_tokens,
        "budget_usd": budget_usd,
        "project": project,
        "refresh": refresh,
    }

    async def work(councils: Councils) -> Run | None:
        expected = await councils.estimate(protocol, said, **options)
        judge = f"; arbiter {expected.arbiter}" if expected.arbiter else ""
        likely, most = expected.cost_usd, expected.most_cost_usd
        price = "price unknown" if likely is None else dollars(likely)
        ceiling = ", with no known ceiling on cost" if most is None else f" and {dollars(most)}"
        if most is None and likely is not None and not max_tokens:
            ceiling += " (--max-tokens gives one, unless a priced member is an agent CLI)"
        line = (
            f"{', '.join(expected.members)}{judge}\nLikely {expected.tokens:,} tokens, {price}. "
            f"At most {count(expected.most_calls, 'call')}{ceiling}."
        )
        line += "".join(f"\nLeft out: {m.name} ({m.reason})" for m in expected.members_left_out)
        left_out = expected.files_left_out
        line += f"\nFiles left out: {excerpt(', '.join(f.name for f in left_out), 200)}" * bool(
            left_out
        )
        if estimate:
            output.report(as_json, expected, line, *expected.notices)
            return None
        output.warn(line, "dim")
        if budget_usd and expected.cost_usd is None:
            output.warn("The dollar budget cannot see a model of unknown price.")
        return await councils.run(
            protocol, said, background=background, on_progress=runs.progress, **options
        )

    if run := with_councils(config, db, work):
        runs.started(run, as_json) if background else runs.finish(run, as_json, compact)


for _name, _protocol in PROTOCOLS.items():
    if _name != "turn":
        app.command(_name, help=_protocol.about, rich_help_panel="Protocols")(hold)
app.command("list", rich_help_panel="Runs")(job.list_)
app.command("get", rich_help_panel="Runs")(job.result)
app.command("resume", rich_help_panel="Runs")(job.resume)


@app.command(rich_help_panel="Runs")
def step(
    run_id: RunId,
    verdict: Annotated[str | None, typer.Option(help="APPROVE, REQUEST_CHANGES or REJECT.")] = None,
    decide: Annotated[
        list[str] | None, _many("--decide", "ID:DECISION[:REASON]", "accept, defer or dismiss.")
    ] = None,
    plan: Annotated[str | None, typer.Option(help="The revised plan, or - for stdin.")] = None,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    """Take the arbiter's next step in a consensus run with --arbiter host."""
    fields = ("id", "decision", "reason")
    given: dict[str, Any] = {
        "decisions": [dict(zip(fields, each.split(":", 2), strict=False)) for each in decide or ()],
        "verdict": verdict,
        "plan": question(plan) if plan == "-" else plan,
    }
    runs.finish(
        with_councils(config, db, lambda c: c.step(run_id, on_progress=runs.progress, **given)),
        as_json,
    )


@app.command(rich_help_panel="Runs")
def annotate(
    run_id: RunId, note: str, as_json: Json = False, config: Config = None, db: Db = None
) -> None:
    """Add a note to a run."""
    run = with_councils(config, db, lambda councils: councils.annotate(run_id, note))
    output.report(as_json, run, f"Noted on {run.id}.")


@app.command(rich_help_panel="Runs")
def revisit(run_id: RunId, as_json: Json = False, config: Config = None, db: Db = None) -> None:
    """Ask a run's question again, of the files and models as they are now."""
    runs.finish(
        with_councils(config, db, lambda c: c.revisit(run_id, on_progress=runs.progress)), as_json
    )


@app.command(rich_help_panel="Runs")
def stats(as_json: Json = False, config: Config = None, db: Db = None) -> None:
    """Each model's latency, errors, cost and agreement with the final verdicts."""
    found = with_councils(config, db, lambda councils: councils.stats(), reading=True)
    rows = table("Model", ">Calls", ">Errors", ">p50", ">p95", ">Cost", ">Agrees")
    for each in found:
        rows.add_row(
            text(each.model),
            f"{each.calls:,}",
            f"{each.errors:,}",
            *("" if s is None else f"{s:.1f} s" for s in (each.p50_seconds, each.p95_seconds)),
            spent(each.cost_usd, each.unpriced_calls),
            "" if each.agreement is None else f"{each.agreement:.0%} of {each.verdicts}",
        )
    advice = (f"{each.model}: {each.advice}" for each in found)
    output.report(
        as_json,
        found,
        *([rows, "", *advice] if found else ["There is not enough data: no council has run."]),
    )
