"""What `turnout ask` shows while a model works, and when it has finished."""

from __future__ import annotations

import sys
from decimal import Decimal

import typer
from msgspec.structs import asdict

from turnout.agent import (
    ENDINGS,
    Answer,
    CheckedWork,
    Delegated,
    Notice,
    Routed,
    TextDelta,
    ToolFinished,
    ToolStarted,
    Worktree,
    describe,
)
from turnout.cli import output
from turnout.schemas.money import dollars
from turnout.schemas.text import count, excerpt

_LAST_LINES = 12


class AnswerPrinter:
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
            self.end_line()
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


def show_as_json(result: Answer | CheckedWork, tree: Worktree | None) -> None:
    """The last answer's fields, with the cost of all the attempts."""
    fields = asdict(result)
    if isinstance(result, CheckedWork):
        fields = asdict(fields.pop("answer")) | fields
    output.show_json(fields | ({"worktree": tree} if tree else {}))


def conclude(answer: Answer) -> None:
    usage = answer.usage
    counts = f"{usage.prompt_tokens:,} in, {usage.output_tokens:,} out"
    output.warn(f"{counts}, {_cost(answer.cost_usd)}, turn {answer.turn_id}", "dim")
    if answer.stop in ENDINGS:
        output.warn(ENDINGS[answer.stop])
    elif not answer.text.strip():
        output.warn("The model finished without saying anything.")
    if answer.schema_error:
        output.warn(f"The answer does not fit the schema: {answer.schema_error}", "red")
    if answer.schema_error or answer.stop == "max_steps" or not answer.text.strip():
        raise typer.Exit(output.FAILED)


def conclude_checked(work: CheckedWork) -> None:
    for each in work.attempts:
        mark, style = {True: ("✓", "green"), False: ("✗", "red"), None: ("·", "dim")}[each.passed]
        output.warn(f"{mark} {each.model}, {_cost(each.cost_usd)}, turn {each.turn_id}", style)
    spent = f"{count(len(work.attempts), 'attempt')}, {_cost(work.cost_usd)}"
    if work.passed:
        output.warn(f"Passed after {spent}.", "dim")
        return
    printed = [each.output for each in work.attempts if each.passed is not None]
    for line in "".join(printed[-1:]).splitlines()[-_LAST_LINES:]:
        output.warn(f"  {line}", "dim")
    state = "The files are as they were, apart from any that git ignores."
    if left := work.attempts[-1].not_undone:
        state = "\n  ".join(["Not everything could be undone:", *left])
    output.warn(
        f"Not passed after {spent}, and no higher tier has another model to try. {state}", "red"
    )
    raise typer.Exit(output.FAILED)


def _cost(usd: Decimal | None) -> str:
    return "cost unknown" if usd is None else dollars(usd)
