"""`turnout ask`: the answer on stdout, the route on stderr."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from turnout import InputError, Router, Session
from turnout.agent import (
    CHECK_SECONDS,
    Agent,
    Answer,
    CheckedWork,
    Worktrees,
    as_message,
    ask_checked,
    command_in,
    near_miss,
    workspace_tools,
)
from turnout.cli import output, trees
from turnout.cli.answers import AnswerPrinter, conclude, conclude_checked, show_as_json
from turnout.cli.inputs import question, read_image, read_schema, read_text, sentence
from turnout.cli.options import (
    AllowNetwork,
    AllowShell,
    AllowWrites,
    Config,
    Db,
    EffortOption,
    InWorktree,
    Json,
    MaxSteps,
    ModelName,
    NoTools,
    Sandboxed,
    SessionId,
    Workspace,
    allowed,
)
from turnout.cli.runs import start_turn
from turnout.cli.sessions import open_session, session_to_resume
from turnout.cli.signals import run_until_stopped
from turnout.schemas.councils import WorkTerms


def ask(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[MESSAGE]...", help="Quotes are optional. Piped input is added after it."
        ),
    ] = None,
    model: ModelName = None,
    resume: Annotated[
        bool, typer.Option("--continue", "-c", help="Go on with this folder's latest session.")
    ] = False,
    files: Annotated[
        list[str] | None, typer.Option("--file", "-f", metavar="FILE", help="Attach a text file.")
    ] = None,
    images: Annotated[
        list[str] | None, typer.Option("--image", metavar="FILE", help="Attach a picture.")
    ] = None,
    schema: Annotated[
        str | None, typer.Option(metavar="FILE", help="A JSON Schema that the answer must fit.")
    ] = None,
    system: Annotated[str, typer.Option(metavar="TEXT", help="A system prompt.")] = "",
    effort: EffortOption = None,
    max_tokens: Annotated[int | None, typer.Option(min=1, help="A cap on the answer.")] = None,
    session: SessionId = None,
    workspace: Workspace = None,
    allow_writes: AllowWrites = False,
    allow_shell: AllowShell = False,
    worktree: InWorktree = False,
    sandbox: Sandboxed = False,
    allow_network: AllowNetwork = False,
    check: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND", help="It fails now. Until it passes, undo and go up a tier."
        ),
    ] = None,
    check_timeout: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10**6,
            metavar="SECONDS",
            help=f"For each run of it. Default: {CHECK_SECONDS}.",
        ),
    ] = None,
    no_tools: NoTools = False,
    max_steps: MaxSteps = 50,
    background: Annotated[
        bool, typer.Option("--background", help="Run it as a job. Only --worktree gives it tools.")
    ] = False,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    confined = trees.sandbox_for(sandbox, allow_network)
    if check is None and check_timeout:
        raise InputError("--check-timeout needs --check")
    if check is not None and (background or schema):
        raise InputError(f"--check cannot run with {'--background' if background else '--schema'}")
    if resume:
        session = session_to_resume(db, session, workspace)
    pin = None if model is None else model.removeprefix("@")
    parts = [
        question(sentence(words), stdin="-" not in (files or ())),
        *(f"File {name}:\n{read_text(name)}" for name in files or ()),
    ]
    if background:
        if images or schema or system:
            raise InputError("--background takes no --image, --schema or --system")
        if parts[0].lstrip().startswith("/"):
            with Router.open(config, db, dry_run=True) as router:
                _question_slip(parts[0], router)
            if command := command_in(parts[0]):
                raise InputError(f"{command.name} cannot run with --background")
        parts[0] = as_message(parts[0])
        given: dict[str, Any] = {"session": session, "roots": workspace, "effort": effort}
        if worktree or trees.has_one(db, session):
            given["work"] = WorkTerms(
                tools=not no_tools,
                shell=allow_shell,
                sandbox=sandbox,
                network=allow_network,
                max_steps=max_steps,
            )
        elif sandbox:
            raise InputError("A job has commands to put in a sandbox only with --worktree.")
        if pin is not None:
            parts[0] = f"@{_usable(pin, config, db, workspace)} {parts[0]}"
        start_turn(
            config, db, as_json, "\n\n".join(parts), given | {"max_output_tokens": max_tokens}
        )
        return
    options: dict[str, Any] = {
        "images": [read_image(name) for name in images or ()],
        "schema": read_schema(schema) if schema else None,
        "pin": pin,
        "effort": effort,
        "max_output_tokens": max_tokens,
    }
    # What streams can turn out to be narration or a thought, and a file should get neither.
    to_file = output.goes_to_file() and not (as_json or schema)
    view = AnswerPrinter(streaming=not (as_json or schema or to_file))

    async def run(router: Router, there: Session) -> Answer | CheckedWork | str:
        async with Agent(
            router,
            system=system,
            tools=[] if no_tools or schema else workspace_tools(router),
            require_tools=False,
            allow=allowed(allow_writes or in_tree, allow_shell),
            sandbox=confined,
            max_steps=max_steps,
        ) as agent:
            if command := command_in(parts[0]):
                return await command.run(agent, there, parts[0], view.show)
            message = as_message("\n\n".join(parts))
            if check is None:
                return await agent.ask(there, message, on_progress=view.show, **options)
            options["timeout_seconds"] = check_timeout or CHECK_SECONDS
            return await ask_checked(agent, there, message, check, on_progress=view.show, **options)

    with Router.open(config, db) as router:
        _question_slip(parts[0], router)
        opened = open_session(router, session, workspace, acts=allow_writes or allow_shell)
        if (reply := opened.command(parts[0])) is not None:
            output.report(as_json, {"session_id": opened.id, "reply": reply}, reply)
            return
        in_tree = trees.is_wanted(router, opened, worktree)
        with trees.reported(router, opened.id):
            try:
                with trees.working(router, opened, in_tree) as there:
                    result = run_until_stopped(run(router, there))
            except BaseException:
                output.write_answer("".join(view.held) if to_file else "")
                raise
            finally:
                view.end_line()
            if isinstance(result, str):
                output.report(as_json, {"session_id": opened.id, "reply": result}, result)
                return
            answer = result.answer if isinstance(result, CheckedWork) else result
            if as_json:
                show_as_json(result, Worktrees(router).of(opened.id))
            elif schema and answer.schema_error:
                output.write_answer(f"{answer.text}\n")
            elif schema:
                output.show_json(answer.data)
            elif to_file and answer.text:
                output.write_answer(answer.text.removesuffix("\n") + "\n")
            conclude_checked(result) if isinstance(result, CheckedWork) else conclude(result)


def _question_slip(text: str, router: Router) -> None:
    if text.lstrip().startswith("/") and (question := near_miss(text, router.commands())):
        raise InputError(f"{question} To send it as a message, put a backslash before the slash.")


def _usable(name: str, config: str | None, db: str | None, workspace: str | None) -> str:
    """The model's id. A job is told its model by `@id`, which would fall through if refused."""
    with (
        Router.open(config, db, dry_run=True) as router,
        open_session(router, None, workspace).begin_turn("?", pin=name) as turn,
    ):
        return turn.model
