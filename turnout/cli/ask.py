"""`turnout ask`: the answer on stdout, the route on stderr."""

from __future__ import annotations

import sys
from typing import Annotated, Any

import typer

from turnout import InputError, Router
from turnout.agent import (
    ENDINGS,
    Agent,
    Answer,
    Delegated,
    Notice,
    Routed,
    TextDelta,
    ToolFinished,
    ToolStarted,
    as_message,
    command_in,
    describe,
    near_miss,
    workspace_tools,
)
from turnout.cli import output
from turnout.cli.inputs import question, read_image, read_schema, read_text, sentence
from turnout.cli.options import (
    AllowShell,
    AllowWrites,
    Config,
    Db,
    EffortOption,
    Json,
    MaxSteps,
    ModelName,
    NoTools,
    SessionId,
    Workspace,
    allowed,
)
from turnout.cli.output import FAILED
from turnout.cli.runs import start_turn
from turnout.cli.sessions import open_session, session_to_resume
from turnout.cli.signals import run_until_stopped
from turnout.schemas.money import dollars
from turnout.schemas.text import excerpt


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
    no_tools: NoTools = False,
    max_steps: MaxSteps = 50,
    background: Annotated[
        bool, typer.Option("--background", help="Run it as a job, with no tools. Prints its id.")
    ] = False,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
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
        given = {"session": session, "roots": workspace, "effort": effort}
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
    view = _AnswerPrinter(streaming=not (as_json or schema or to_file))

    async def run(router: Router) -> Answer | str:
        async with Agent(
            router,
            system=system,
            tools=[] if no_tools or schema else workspace_tools(router),
            require_tools=False,
            allow=allowed(allow_writes, allow_shell),
            max_steps=max_steps,
        ) as agent:
            if command := command_in(parts[0]):
                return await command.run(agent, opened, parts[0], view.show)
            message = as_message("\n\n".join(parts))
            return await agent.ask(opened, message, on_progress=view.show, **options)

    with Router.open(config, db) as router:
        _question_slip(parts[0], router)
        opened = open_session(router, session, workspace, acts=allow_writes or allow_shell)
        try:
            reply = opened.command(parts[0])
            answer = run_until_stopped(run(router)) if reply is None else reply
        except BaseException:
            output.write_answer("".join(view.held) if to_file else "")
            raise
        finally:
            view.end_line()
    if isinstance(answer, str):
        output.report(as_json, {"session_id": opened.id, "reply": answer}, answer)
        return
    if as_json:
        output.show_json(answer)
    elif schema and answer.schema_error:
        output.write_answer(f"{answer.text}\n")
    elif schema:
        output.show_json(answer.data)
    elif to_file and answer.text:
        output.write_answer(answer.text.removesuffix("\n") + "\n")
    _conclude(answer)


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


class _AnswerPrinter:
    def __init__(self, *, streaming: bool) -> None:
        self._streaming, self._last = streaming, "\n"
        self.held: list[str] = []

    def show(self, news: object) -> None:
        if isinstance(news, TextDelta) and self._streaming and news.text:
            output.write_answer(news.text)
            self._last = news.text[-1]
        elif isinstance(news, TextDelta):
            self.held.append(news.text)
        elif isinstance(news, ToolStarted):
            self.end_line()
            output.warn(f"  {describe(news.call)}", "dim")
        elif isinstance(news, Delegated):
            output.warn(f"  └ {news.turn.model}", "dim")
        elif isinstance(news, ToolFinished) and news.result.is_error:
            said = excerpt(news.result.text.rpartition("\n")[2], 200)
            hint = " See --allow-writes and --allow-shell." * (
                news.needed_approval in ("write", "shell")
            )
            output.warn(f"  └ {said}{hint}")
        elif isinstance(news, Notice):
            output.warn(news.text)
        elif isinstance(news, Routed) and (winner := news.turn.decision.winner):
            # After a retry, the notice of the failure has said it already.
            for notice in () if news.turn.decision.inputs.failed_models else news.turn.notices:
                output.warn(notice)
            output.warn(f"→ {news.turn.model} ({winner.why})", "dim")

    def end_line(self) -> None:
        if self._last != "\n":
            self._last = "\n"
            sys.stdout.write("\n")
            sys.stdout.flush()


def _conclude(answer: Answer) -> None:
    usage = answer.usage
    cost = "cost unknown" if answer.cost_usd is None else dollars(answer.cost_usd)
    counts = f"{usage.prompt_tokens:,} in, {usage.output_tokens:,} out"
    output.warn(f"{counts}, {cost}, turn {answer.turn_id}", "dim")
    if answer.stop in ENDINGS:
        output.warn(ENDINGS[answer.stop])
    elif not answer.text.strip():
        output.warn("The model finished without saying anything.")
    if answer.schema_error:
        output.warn(f"The answer does not fit the schema: {answer.schema_error}", "red")
    if answer.schema_error or answer.stop == "max_steps" or not answer.text.strip():
        raise typer.Exit(FAILED)
