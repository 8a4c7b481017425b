"""Getting started: `init` and `doctor`."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import RenderableType

from turnout import Router
from turnout.cli import output
from turnout.cli.options import Config, Db, Json
from turnout.cli.output import BAD_INPUT, FAILED
from turnout.cli.signals import run_until_stopped
from turnout.policy import find_policy, usual_policy
from turnout.schemas import builtin
from turnout.schemas.money import dollars
from turnout.views.style import grid, text

if TYPE_CHECKING:
    from turnout.analysis import LineEdit, Starter

_MARKS = {"ok": ("✓", "green"), "note": ("·", "dim"), "warning": ("!", "yellow")}
_TRIAL_TOKENS = 32


def init(
    file: Annotated[str | None, typer.Argument(help="Default: where turnout looks.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    local: Annotated[
        bool, typer.Option("--local", help="Look for local servers even if a key is set.")
    ] = False,
    servers: Annotated[
        list[str] | None,
        typer.Option(
            "--server",
            metavar="URL",
            help="Look for a local server here, and nowhere else. May be repeated. "
            "Default: $TURNOUT_LOCAL_SERVERS, then the usual ports.",
        ),
    ] = None,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    from turnout.analysis import write_starter

    path = find_policy(file or config, os.environ) or usual_policy()
    made = write_starter(path, os.environ, force=force, local=local, servers=servers or ())
    flag = "" if path == find_policy(None, os.environ) else f" --config {shlex.quote(str(path))}"
    output.report(as_json, made, *_written(made, flag))


def _written(made: Starter, flag: str) -> Iterator[RenderableType]:
    if made.found:
        yield _checks(("ok" if s.used else "note", s.subject, s.detail) for s in made.found)
        yield ""
    tiers = grid(1)
    for model in dict.fromkeys(made.tiers.values()):
        names = " ".join(f"@{tier}" for tier, each in made.tiers.items() if each == model)
        default = " (the default)" * (model == made.tiers["balanced"])
        tiers.add_row(f"  {names}", text(model, (default, "dim")))
    yield from (f"Wrote {made.path}", tiers, "@haiku, @sonnet and @opus mean the same.", "")
    if made.ready:
        yield f"Next: turnout ask{flag} hello"
        return
    others = [p.api_key_env for name, p in builtin.PROVIDERS.items() if name != "anthropic"]
    yield text(
        "No key, local server or agent CLI was found to use. Set ANTHROPIC_API_KEY, and this "
        "policy works. Or start a local server such as Ollama, install an agent CLI such as "
        f"claude, or set one of {', '.join(filter(None, others))}; then run "
        f"`turnout init --force{flag}`."
    )
    yield f"\nMeanwhile: turnout route --assume-configured{flag} write a commit message"


def doctor(
    call: Annotated[
        bool, typer.Option("--call", help="Make one tiny, billed call to each provider.")
    ] = False,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    from turnout.analysis import checkup

    found = checkup(config, db, os.environ, partial(_try, config, db) if call else None)
    # The table would wrap these, and each ends with a long command to paste.
    apart = [f"\n{check.detail}" for check in found.checks if check.subject == "undo"]
    rows = _checks((c.status, c.subject, c.detail) for c in found.checks if c.subject != "undo")
    below = [*apart, *_edits(found.edits), ""]
    output.report(as_json, found, rows, *below, text(f"Next: {found.next}"))
    for check in found.checks:
        if check.status == "error":
            raise typer.Exit(BAD_INPUT if check.subject == "policy" else FAILED)


def _try(config: str | None, db: str | None, model: str) -> str:
    """In a session with no folder, so that `ask -c` never takes it for the user's own."""
    from turnout.agent import Agent, Answer

    async def ask(router: Router) -> Answer:
        async with Agent(router) as agent:
            return await agent.ask(
                router.session(), "Say OK.", pin=model, max_output_tokens=_TRIAL_TOKENS
            )

    with Router.open(config, db) as router:
        answer = run_until_stopped(ask(router))
    cost = "cost unknown" if answer.cost_usd is None else dollars(answer.cost_usd)
    return f"{answer.usage.total_tokens:,} tokens, {cost}"


def _checks(checks: Iterable[tuple[str, str, str]]) -> RenderableType:
    rows = grid(2)
    for status, subject, detail in checks:
        rows.add_row(text(_MARKS.get(status, ("✗", "red"))), text((subject, "bold")), text(detail))
    return rows


def _edits(edits: list[LineEdit]) -> Iterator[str]:
    """Neither indented nor wrapped, so that they can be pasted."""
    if edits:
        yield f"\nTo move to the successors, edit the policy{' in this order' * bool(edits[1:])}."
    for edit in edits:
        first, last = edit.after + 1, edit.after + edit.replaces
        span = f"lines {first} to {last}" if last > first else f"line {first}"
        if not edit.replaces:
            yield f"\n# After line {edit.after}, add:"
        else:
            yield f"\n# Replace {span} with:" if edit.lines else f"\n# Delete {span}."
        yield from edit.lines
