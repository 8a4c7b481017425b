"""Works at a task until the user's own check passes, a tier higher after each failure."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from msgspec import Struct

from turnout import (
    CallError,
    InputError,
    Message,
    NoModelAvailable,
    Router,
    Session,
    Text,
    Turn,
    TurnoutError,
)
from turnout.agent.agent import Agent, powers_of
from turnout.agent.checks import CHECK_SECONDS, Checked, run_check, syntax_error
from turnout.agent.progress import Answer, Listener, Notice, Progress, Routed, tell
from turnout.agent.threads import closed_off_loop, off_loop
from turnout.agent.trees.checkpoints import Checkpoint, checkpoint
from turnout.agent.trees.undone import drop_old
from turnout.agent.trees.worktrees import repository_of
from turnout.queries.undone import abandoned_snapshots, patch_path
from turnout.queries.worktrees import tree_around
from turnout.schemas import arguments
from turnout.schemas.catalog import Draft
from turnout.schemas.decision import Escalation
from turnout.schemas.models import TIERS
from turnout.schemas.money import EXACT, Total, total
from turnout.schemas.policy import provider_of
from turnout.schemas.secrets import mask
from turnout.schemas.unattended import CheckRan, CheckText

_UNDONE = (
    "(An attempt at this task did not pass the user's check, and was undone, except in files "
    "that git ignores. Read a file again before you change it.)"
)
_ALLOW = "Add --allow-writes, --allow-shell or --worktree."


class CheckedAttempt(Struct, kw_only=True):
    model: str
    turn_id: str
    passed: bool | None = None
    """Null if a call failed, so that there was nothing to check. That is no outcome."""
    detail: str = ""
    """How the check ended, or why the call failed."""
    output: str = ""
    """The end of what the check printed."""
    cost_usd: Decimal | None = None
    patch: str | None = None
    """The file that has its changes, if they were undone."""
    not_undone: list[str] = []
    """A sentence on each kind of thing that could not be put back."""


class CheckedWork(Struct, kw_only=True):
    passed: bool
    attempts: list[CheckedAttempt]
    answer: Answer
    """The last that a model gave. It is empty if every call failed."""
    cost_usd: Decimal | None
    """Of all the attempts. Null if a price is unknown."""


async def ask_checked(
    agent: Agent,
    session: Session,
    message: str,
    check: str,
    *,
    timeout_seconds: float = CHECK_SECONDS,
    on_progress: Listener | None = None,
    **options: Any,
) -> CheckedWork:
    """`check` is a shell command, which must fail now. `options` are those of `Agent.ask`.

    Unless it passes in the end, the workspace is left as it was, also after a cancel or an error.
    """
    if not arguments.text(check, "check").strip():
        raise InputError("The check is empty. Give a command, such as `pytest -x`.")
    climb = _Climb(
        arguments.instance(agent, "agent", Agent),
        arguments.instance(session, "session", Session),
        check,
        arguments.number(timeout_seconds, "timeout_seconds", 0, 1e9),
        arguments.function(on_progress, "on_progress"),
    )
    async with closed_off_loop() as closing:
        start = await off_loop(climb.prepare, closing)
        return await climb.run(start, arguments.text(message, "message"), options)


class _Climb:
    def __init__(
        self, agent: Agent, session: Session, check: str, seconds: float, listener: Listener | None
    ) -> None:
        self._agent, self._session, self._listener = agent, session, listener
        self._check, self._seconds, self._powers = check, seconds, powers_of(agent)
        self._router: Router = self._powers.router
        self._turns: list[Turn] = []
        self._tried: set[str] = set()
        self._attempts: list[CheckedAttempt] = []
        self._answers: list[Answer] = []

    def prepare(self, closing: ExitStack) -> Checkpoint:
        if error := syntax_error(self._check):
            raise InputError(f"The shell cannot read the check: {error}. No model was called.")
        providers = self._router.policy().resolved.providers.values()
        if not (self._powers.writes or any(provider.allow_writes for provider in providers)):
            raise InputError(f"No model may change a file, so the check cannot pass. {_ALLOW}")
        repository = repository_of(self._router, self._session.workspace, "Undoing an attempt")
        drop_old()
        return closing.enter_context(checkpoint(repository, self._router.log.name))

    async def run(self, start: Checkpoint, message: str, options: dict[str, Any]) -> CheckedWork:
        for kept in await off_loop(lambda: list(abandoned_snapshots())):
            if kept.top == start.top:
                await self._say(kept.cut_short())
        try:
            task = self._task(await self._failing_check())
            options = options | {"attachments": [*options.get("attachments", ()), task]}
            await self._rung(start, message, options)
            # An undone attempt is not sent again, but a summary or an agent CLI may remember it.
            options["attachments"] = [*options["attachments"], _UNDONE]
            while not self._attempts[-1].passed and (higher := await off_loop(self._next)):
                self._tried.add(higher.model)
                await self._rung(start, self._turns[0].message, options | {"pin": higher})
        finally:
            if not self._attempts:
                await self._undo_check(start)
            elif not self._attempts[-1].passed:
                with suppress(TurnoutError):
                    await off_loop(self._session.record, Message("user", (Text(_UNDONE),)))
        last, costs = self._attempts[-1], [attempt.cost_usd for attempt in self._attempts]
        silence = Answer(model=last.model, turn_id=last.turn_id, session_id=self._session.id)
        return CheckedWork(
            passed=bool(last.passed),
            attempts=self._attempts,
            answer=self._answers[-1] if self._answers else silence,
            cost_usd=None if None in costs else total(costs),
        )

    async def _rung(self, start: Checkpoint, message: str, options: dict[str, Any]) -> None:
        try:
            await self._attempt(start, message, options)
        except (CallError, NoModelAvailable) as error:
            if not self._attempts:
                raise
            await self._say(_trouble(error))

    async def _undo_check(self, start: Checkpoint) -> None:
        """No model began, so whatever has changed is the work of the check's first run."""
        patch = patch_path(self._session.id, self._router.jobs.new_id())
        restored = await off_loop(start.restore, patch)
        if restored.has_patch:
            await self._say(f"What the check changed is undone, and saved as {patch}")
        for sentence in restored.not_undone:
            await self._say(sentence)

    async def _failing_check(self) -> Checked:
        await self._say("Running the check, which has to fail before the work begins.")
        checked = await self._run_check(None)
        if checked.passed:
            raise InputError(
                "The check passes already, so it cannot tell whether the work is done. No model "
                "was called. Give one that fails now, such as a test for the change."
            )
        if checked.is_broken:
            in_tree = tree_around(self._session.workspace or "")
            hint = " A worktree has no ignored files, such as .venv." * bool(in_tree)
            raise InputError(
                f"The check is of no use, because {checked.how}. No model was called.{hint}\n"
                f"{checked.output}".strip()
            )
        return checked

    def _task(self, failing: Checked) -> str:
        return (
            f"When you finish, this command is run, and it has to pass:\n{self._check}\n"
            f"Do not weaken what it tests. It now fails ({failing.how}):\n{failing.output}"
        )

    async def _attempt(self, start: Checkpoint, message: str, options: dict[str, Any]) -> None:
        """However it ends, its work is undone unless the check passed."""
        begun, spent = len(self._turns), await off_loop(self._spent)
        attempt = CheckedAttempt(model="", turn_id="")
        try:
            answer = await self._agent.ask(
                self._session, message, on_progress=self._hear, **options
            )
            self._answers.append(answer)
            checked = await self._run_check(answer)
            attempt.passed, attempt.detail, attempt.output = checked[:3]
        except CallError as error:
            attempt.detail = str(error)
            raise
        finally:
            if self._turns[begun:]:
                await off_loop(self._conclude, attempt, start, spent)
            if attempt.patch or attempt.passed is not None:
                await self._say(_told(attempt))
            for sentence in attempt.not_undone:
                await self._say(sentence)

    def _conclude(self, attempt: CheckedAttempt, start: Checkpoint, spent: Total) -> None:
        attempt.model, attempt.turn_id = self._turns[-1].model, self._turns[-1].id
        self._attempts.append(attempt)
        patch = patch_path(self._session.id, attempt.turn_id)
        if not attempt.passed:
            has_patch, attempt.not_undone = start.restore(patch)
            attempt.patch = str(patch) if has_patch else None
        attempt.cost_usd = self._spent_since(spent)

    async def _hear(self, news: Progress) -> None:
        await tell(self._listener, news)
        if isinstance(news, Routed):
            turn = news.turn
            # The loop has its own refusal for an agent CLI in a sandbox.
            if not (turn.provider.allow_writes or self._can_write(turn.model)):
                fix = "Name one that can with --model." if self._powers.writes else _ALLOW
                raise InputError(f"{turn.model} cannot change a file, so it was not called. {fix}")
            self._turns.append(turn)
            self._tried.add(turn.model)

    async def _run_check(self, answer: Answer | None) -> Checked:
        folder, sandbox = Path(self._session.workspace or ""), self._powers.sandbox
        checked = await run_check(
            self._router, self._check, folder, seconds=self._seconds, sandbox=sandbox
        )
        jobs, text = self._router.jobs, CheckText(mask(self._check), checked.output)

        def drafts() -> list[Draft]:
            ran = CheckRan(checked.passed, answer.turn_id if answer else None)
            found = [Draft(ran, self._session.id, None, text)]
            if answer:
                found += jobs.outcome(answer.turn_id, float(ran.passed), answer.cost_usd, "check")
            return found

        await off_loop(jobs.append, drafts)
        return checked

    def _can_write(self, name: str) -> bool:
        model = self._router.model(name)
        if model.provider.allow_writes:
            return self._powers.sandbox is None
        return self._powers.writes and model.facts.supports_tools

    def _next(self) -> Escalation | None:
        last, tiers = self._turns[-1], self._router.jobs.tiers(self._session)
        own = [tier for tier in TIERS if tiers.get(tier) == last.model]
        reached = own[-1] if own else last.facts.tier or "balanced"
        starts = self._router.log.events("turn.started", session=self._session.id, content=False)
        is_private = any(each.payload.private for each in starts if each.turn_id == last.id)
        for tier in TIERS[TIERS.index(reached) + 1 :]:
            model = tiers.get(tier)
            if model is None or model in self._tried or not self._can_write(model):
                continue
            if not is_private or provider_of(model) == provider_of(last.model):
                was_checked = self._attempts[-1].passed is not None
                return Escalation(model, tier, last.model, last.id, was_checked)
        return None

    def _spent(self) -> Total:
        report = self._router.log.cost(self._session.id)
        return Total(report.total_usd, report.unpriced_calls)

    def _spent_since(self, before: Total) -> Decimal | None:
        now = self._spent()
        is_known = now.unpriced_calls == before.unpriced_calls
        return EXACT.subtract(now.usd, before.usd) if is_known else None

    async def _say(self, text: str) -> None:
        await tell(self._listener, Notice(text))


def _trouble(error: CallError | NoModelAvailable) -> str:
    if isinstance(error, CallError):
        return str(error)
    refused = next((entry for entry in error.decision.chain if entry.verdict == "rejected"), None)
    return f"Passing over {refused.candidate_model}: {refused.reason}." if refused else str(error)


def _told(attempt: CheckedAttempt) -> str:
    if attempt.passed:
        return "The check passed."
    failed = "" if attempt.passed is None else f"The check still fails ({attempt.detail}). "
    if attempt.patch is None:
        return f"{failed}{attempt.model} changed no file, apart from any that git ignores."
    return f"{failed}The work of {attempt.model} is undone, and saved as {attempt.patch}"
