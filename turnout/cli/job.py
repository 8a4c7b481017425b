"""`turnout job`: any run, from any process."""

from __future__ import annotations

import math
from typing import Annotated

import typer

from turnout import InputError
from turnout.cli import output, runs, trees
from turnout.cli.options import Config, Db, Json
from turnout.cli.runs import Background, Compact, RunId, with_councils
from turnout.cli.sessions import open_log
from turnout.schemas.text import count

app = typer.Typer(no_args_is_help=True)
RunOrLatest = Annotated[
    str | None,
    typer.Argument(metavar="[ID]", help="A run's id, or the start of it. Default: your latest."),
]


def _named_or_latest(run_id: str | None, db: str | None) -> str:
    if run_id is not None:
        return run_id
    with open_log(db) as log:
        for event in log.events(
            "council.started", user=log.user, newest_first=True, limit=1, content=False
        ):
            return event.session_id or ""
    raise InputError("You have no job yet. `turnout ask --background` starts one.")


@app.command("list")
def list_(
    limit: Annotated[int, typer.Option("--limit", "-n", min=1, help="Runs to list.")] = 20,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    """List the latest runs."""
    found = with_councils(config, db, lambda councils: councils.recent(limit), reading=True)
    output.report(as_json, found, runs.listing(found))


@app.command()
def status(
    run_id: RunOrLatest = None, as_json: Json = False, config: Config = None, db: Db = None
) -> None:
    """Say how far a run has got."""
    name = _named_or_latest(run_id, db)
    run = with_councils(config, db, lambda councils: councils.get(name), reading=True)
    output.report(as_json, run, f"{run.id} {run.status}, after {count(run.calls, 'call')}")


@app.command()
def result(
    run_id: RunOrLatest = None,
    wait: Annotated[bool, typer.Option("--wait", help="Until it stops running.")] = False,
    compact: Compact = False,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    """Show a run, with its verdict worked out again from the log."""
    name = _named_or_latest(run_id, db)
    seconds, listener = (math.inf, runs.progress) if wait else (0, None)
    run = with_councils(
        config, db, lambda c: c.get(name, wait=seconds, on_progress=listener), reading=True
    )
    runs.finish(run, as_json, compact)


@app.command()
def cancel(run_id: RunId, as_json: Json = False, config: Config = None, db: Db = None) -> None:
    """Stop a run. Its finished answers are kept."""
    run = with_councils(config, db, lambda councils: councils.cancel(run_id))
    output.report(as_json, run, f"Cancelled {run.id}.")


@app.command()
def resume(
    run_id: RunId,
    background: Background = False,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    """Go on with an orphaned, cancelled or failed run, without paying again for its answers."""
    run = with_councils(
        config, db, lambda c: c.resume(run_id, background=background, on_progress=runs.progress)
    )
    runs.started(run, as_json) if background else runs.finish(run, as_json)


for _command in (trees.diff, trees.apply, trees.discard):
    app.command(rich_help_panel="Worktrees")(_command)
