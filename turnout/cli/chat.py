"""`turnout chat`."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from turnout import InputError, Router
from turnout.agent import Agent, Approver, workspace_tools
from turnout.cli import output, trees
from turnout.cli.completion import session_ids
from turnout.cli.options import (
    AllowNetwork,
    AllowShell,
    AllowWrites,
    Config,
    Db,
    InWorktree,
    MaxSteps,
    ModelName,
    NoTools,
    Sandboxed,
    SessionId,
    Workspace,
    allowed,
)
from turnout.cli.sessions import open_session, session_to_resume
from turnout.schemas.advice import speaking_for
from turnout.schemas.errors import needs_extra


def chat(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[SESSION]", autocompletion=session_ids, help="As --session."),
    ] = None,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume", "-r", "--continue", "-c", help="Go on with this folder's latest session."
        ),
    ] = False,
    model: ModelName = None,
    session: SessionId = None,
    workspace: Workspace = None,
    allow_writes: AllowWrites = False,
    allow_shell: AllowShell = False,
    worktree: InWorktree = False,
    sandbox: Sandboxed = False,
    allow_network: AllowNetwork = False,
    no_tools: NoTools = False,
    max_steps: MaxSteps = 50,
    config: Config = None,
    db: Db = None,
) -> None:
    with needs_extra("turnout chat", "chat"):
        from turnout.tui.app import Chat
    session, confined = name or session, trees.sandbox_for(sandbox, allow_network)
    if resume:
        session = session_to_resume(db, session, workspace)
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError("turnout chat needs a terminal. In a script, use turnout ask.")
    with Router.open(config, db) as router:
        usual = router.model(router.policy().resolved.global_default if model is None else model)
        opened = open_session(router, session, workspace, acts=allow_writes or allow_shell)
        in_tree = trees.is_wanted(router, opened, worktree)
        if model is not None:
            opened.command(f"/model {usual.id}")

        def agent(approve: Approver) -> Agent:
            return Agent(
                router,
                tools=[] if no_tools else workspace_tools(router),
                # An agent CLI brings its own, and may be all that the user has.
                require_tools=usual.facts.supports_tools,
                approve=approve,
                allow=allowed(allow_writes or in_tree, allow_shell),
                sandbox=confined,
                max_steps=max_steps,
            )

        with (
            trees.reported(router, opened.id),
            trees.working(router, opened, in_tree) as there,
            speaking_for("chat"),
        ):
            app = Chat(router, there, agent, has_tools=not no_tools)
            app.run()
    if app.unsent:
        output.warn(f"Not sent:\n{app.unsent}", "")
    output.warn(f"To come back: turnout chat --resume {opened.id}", "dim")
    raise typer.Exit(app.return_code or 0)
