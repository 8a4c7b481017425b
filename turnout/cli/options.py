"""The options that several commands share."""

from __future__ import annotations

from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any

import typer

from turnout.cli.completion import model_names, session_ids


def _before_or_after(context: typer.Context, option: typer.CallbackParam, value: Any) -> Any:
    """`turnout --db X show` and `turnout show --db X` mean the same."""
    return value or context.find_root().params.get(option.name or "")


Config = Annotated[
    str | None,
    typer.Option(
        "--config",
        metavar="FILE",
        callback=_before_or_after,
        help="The policy file. Default: $TURNOUT_CONFIG, then your config folder.",
    ),
]
Db = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="PATH|URL",
        callback=_before_or_after,
        help="The log. Default: $TURNOUT_DB, then your data folder.",
    ),
]
Days = Annotated[int | None, typer.Option(min=1, help="Only the last N UTC days; 1 is today.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
SessionId = Annotated[
    str | None,
    typer.Option(
        "--session",
        "-s",
        metavar="ID",
        autocompletion=session_ids,
        help="Create or resume this session.",
    ),
]
ModelName = Annotated[
    str | None,
    typer.Option(
        "--model",
        "-m",
        metavar="NAME",
        autocompletion=model_names,
        help="Use this model, by any of its names.",
    ),
]
Workspace = Annotated[
    str | None,
    typer.Option("--workspace", "-w", metavar="DIR", help="A new session's folder. Default: here."),
]


EffortOption = Annotated[
    str | None, typer.Option("--effort", metavar="LEVEL", help="none, low, medium, high or max.")
]
AllowWrites = Annotated[bool, typer.Option("--allow-writes", help="Change files without asking.")]
AllowShell = Annotated[bool, typer.Option("--allow-shell", help="Run commands without asking.")]
NoSandbox = Annotated[bool, typer.Option("--no-sandbox", help="Run commands unconfined.")]
TaskNetwork = Annotated[bool, typer.Option("--allow-network", help="Let commands use TCP.")]
InWorktree = Annotated[
    bool, typer.Option("--worktree", help="Write in a copy of the checkout, to apply or discard.")
]
Sandboxed = Annotated[
    bool, typer.Option("--sandbox", help="Let commands write only in the workspace, with no TCP.")
]
AllowNetwork = Annotated[bool, typer.Option("--allow-network", help="Allow TCP in the sandbox.")]
NoTools = Annotated[bool, typer.Option("--no-tools", help="Offer the model no tools.")]
MaxSteps = Annotated[int, typer.Option(min=1, help="The most model calls in a turn.")]


def first_day(days: int | None) -> date | None:
    today = datetime.now(UTC).date()
    return today - timedelta(min(days, today.toordinal()) - 1) if days else None


def allowed(writes: bool, shell: bool) -> list[str]:
    return ["write"] * writes + ["shell"] * shell
