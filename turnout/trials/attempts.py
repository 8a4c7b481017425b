"""One model on one task: a pinned turn in a tree of its own, and then its grade."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import asdict

from turnout import CallError, Router, Session
from turnout.adapters.base import Adapter
from turnout.adapters.sandbox import Sandbox
from turnout.agent import Agent, Routed, ToolFinished, off_loop, workspace_tools
from turnout.agent.structured import without_thoughts
from turnout.schemas.catalog import Draft
from turnout.schemas.digests import digest
from turnout.schemas.secrets import mask
from turnout.schemas.text import clipped
from turnout.schemas.trials import Keyed, TrialAnswered, TrialGraded
from turnout.trials import grading
from turnout.trials.estimate import judging_cost, least_cost
from turnout.trials.grading import Grade
from turnout.trials.purse import Purse, Tab
from turnout.trials.tasks import Task
from turnout.trials.trees import Tree, fresh_tree

_ALLOWED = ("read", "write", "shell")


class TrialAttempt(NamedTuple):
    task: Task
    model: str
    repeat: int
    judge: str | None

    @property
    def work_key(self) -> str:
        return digest(self.task.work_key, self.model, self.repeat)

    @property
    def key(self) -> str:
        return digest(self.task.key, self.model, self.repeat, self.judge)


class FinishedWork(NamedTuple):
    """A finished turn, and what there is to grade in it."""

    session_id: str
    answered: TrialAnswered
    text: str


@dataclass(kw_only=True)
class Workshop:
    """What a run's attempts share."""

    router: Router
    new_session: Callable[[str, Path | None], Session]
    scratch: Path
    sandbox: Sandbox | None
    purse: Purse
    max_steps: int
    max_output_tokens: int | None
    adapter: Adapter | None

    async def make(
        self, attempt: TrialAttempt, earlier: FinishedWork | None
    ) -> tuple[TrialGraded, str]:
        """Raises a `TurnoutError` if it could not be graded, for no fault of the model's."""
        task, facts = attempt.task, (await off_loop(self.router.model, attempt.model)).facts
        work, grade = earlier, None
        if work is None:
            kind = f"{attempt.model} {task.has_files}"
            async with (
                self.purse.tab(kind, least_cost(task, facts)) as tab,
                fresh_tree(task, self.scratch, self.sandbox) as tree,
            ):
                work = await self._work(attempt, tree, tab)
                if task.check:
                    grade = grading.by_check(task, await tree.checked(self.router))
                else:
                    kept = Keyed(attempt.work_key, clipped(mask(work.text), grading.MOST_JUDGED))
                    drafts = [Draft(work.answered, work.session_id, None, kept)]
                    await off_loop(self.router.jobs.append, lambda: drafts)
        if grade is None and attempt.judge:
            grade = await self._judged(attempt, attempt.judge, work)
        grade = grade or grading.by_expectation(work.text, task.expect)
        return await off_loop(self._record, attempt, work, grade), grade.reason

    async def _work(self, attempt: TrialAttempt, tree: Tree, tab: Tab) -> FinishedWork:
        task, turns, text = attempt.task, [], ""
        await off_loop(tree.commit)
        session = await off_loop(self.new_session, "trial", tree.folder if task.has_files else None)

        async def watch(news: object) -> None:
            if isinstance(news, Routed):
                turns.append(news.turn.id)
            elif isinstance(news, ToolFinished):
                await self._note(tab, session)
                self.purse.require_a_call()

        began = time.monotonic()
        try:
            async with Agent(
                self.router,
                tools=workspace_tools(self.router) if task.has_files else (),
                require_tools=False,
                allow=_ALLOWED,
                max_steps=self.max_steps,
                adapter=self.adapter,
                sandbox=tree.sandbox if task.has_files else None,
            ) as agent:
                answer = await agent.ask(
                    session,
                    task.prompt,
                    pin=attempt.model,
                    max_output_tokens=self.max_output_tokens,
                    on_progress=watch,
                )
                text = without_thoughts(answer.text)
        except CallError as error:
            # A window that is too small for the work is the model's own limit.
            if error.failure != "context_overflow":
                raise
        finally:
            cost = await self._note(tab, session)
        seconds = round(time.monotonic() - began, 1)
        if changes := await off_loop(tree.changes):
            text += f"\n\nThe changes to the files:\n{changes}"
        done = TrialAnswered(model=attempt.model, turn_id=turns[-1], cost_usd=cost, seconds=seconds)
        return FinishedWork(session.id, done, text)

    async def _judged(self, attempt: TrialAttempt, judge: str, work: FinishedWork) -> Grade:
        facts = (await off_loop(self.router.model, judge)).facts
        text = grading.anonymous(mask(work.text), attempt.model, attempt.task)
        least = (judging_cost(attempt.task, facts) or Decimal(0)) / 10
        async with self.purse.tab("judge", least) as tab:
            session = await off_loop(self.new_session, "judge", None)
            try:
                async with Agent(self.router, adapter=self.adapter) as agent:
                    return await grading.by_judge(agent, session, judge, attempt.task, text)
            finally:
                await self._note(tab, session)

    async def _note(self, tab: Tab, session: Session) -> Decimal | None:
        status = await off_loop(session.status)
        self.purse.note(tab, status.cost_usd)
        return None if status.unpriced_calls else status.cost_usd

    def _record(self, attempt: TrialAttempt, work: FinishedWork, grade: Grade) -> TrialGraded:
        """In one commit with its outcome, so that a kill can neither lose nor double that."""
        jobs, score, done = self.router.jobs, float(grade.score), work.answered
        graded = TrialGraded(**asdict(done), score=score, judge=attempt.judge)
        draft = Draft(graded, work.session_id, None, Keyed(attempt.key, mask(grade.reason)))
        signal = "judge" if attempt.judge else "trial"
        jobs.append(lambda: [draft, *jobs.outcome(done.turn_id, score, done.cost_usd, signal)])
        return graded
