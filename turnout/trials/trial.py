"""Runs each task on each model. What the log already has is not run again."""

from __future__ import annotations

import asyncio
import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from turnout import InputError, LogError, NoModelAvailable, Router, Session, TurnoutError
from turnout.adapters.base import Adapter
from turnout.adapters.sandbox import Sandbox, require
from turnout.adapters.scratch import scratch_folder
from turnout.agent.threads import together
from turnout.schemas.builtin import PROVIDERS
from turnout.schemas.catalog import Event, names
from turnout.schemas.money import total
from turnout.schemas.policy import provider_of
from turnout.schemas.text import count, excerpt
from turnout.schemas.trials import TrialAnswered, TrialGraded
from turnout.trials import estimate
from turnout.trials.attempts import FinishedWork, TrialAttempt, Workshop
from turnout.trials.estimate import TrialEstimate
from turnout.trials.purse import Purse
from turnout.trials.results import AttemptResult, TrialResult, summed_up
from turnout.trials.tasks import Task

MAX_ATTEMPTS = 100_000


class TrialOptions(Struct, frozen=True, kw_only=True):
    models: list[str]
    judge: str | None = None
    repeat: int = 1
    parallel: int = 4
    budget_usd: Decimal | None = None
    max_steps: int = 50
    max_output_tokens: int | None = None
    sandbox: Sandbox | None = Sandbox()


class Trial:
    """Making one checks it, and calls no model."""

    def __init__(
        self,
        router: Router,
        tasks: list[Task],
        options: TrialOptions,
        adapter: Adapter | None = None,
    ) -> None:
        self._router, self._tasks, self._options, self._adapter = router, tasks, options, adapter
        if not options.models:
            raise InputError("Name the models to try, as in --models haiku,sonnet.")
        if len(tasks) * len(options.models) * options.repeat > MAX_ATTEMPTS:
            raise InputError(f"That is over {MAX_ATTEMPTS:,} attempts; repeat it fewer times.")
        by_rubric = [task.id for task in tasks if task.rubric]
        if by_rubric and not options.judge:
            raise InputError(f"{by_rubric[0]} has a rubric, so name a model to score it: --judge.")
        self._models = list(dict.fromkeys(router.model(name).id for name in options.models))
        self._judge = router.model(options.judge).id if options.judge and by_rubric else None
        self._status = {m: router.model(m) for m in filter(None, (*self._models, self._judge))}
        self._attempts = [
            TrialAttempt(task, model, repeat + 1, self._judge if task.rubric else None)
            for repeat, task, model in itertools.product(range(options.repeat), tasks, self._models)
        ]
        self._graded, self._answered = self._recorded(TrialGraded), self._recorded(TrialAnswered)
        self._missing = [each for each in self._attempts if each.key not in self._graded]
        self._refuse_what_cannot_run()

    def _recorded(self, kind: type[TrialAnswered]) -> dict[str, Event]:
        log = self._router.log
        return {e.content.key: e for e in log.events(names(kind), user=log.user) if e.content}

    def _refuse_what_cannot_run(self) -> None:
        options, providers = self._options, PROVIDERS | self._router.policy().resolved.providers
        if options.sandbox and any(each.task.has_files for each in self._missing):
            try:
                require(options.sandbox)
            except InputError as error:
                raise InputError(f"{error} --no-sandbox does without it.") from None
        for model, status in self._status.items():
            own = [each.task for each in self._missing if each.model == model]
            provider = providers[provider_of(model)]
            if not own and not any(each.judge == model for each in self._missing):
                continue
            if status.status == "not_configured":
                raise InputError(f"{model} cannot be used: {status.cause}.")
            if options.budget_usd is not None and status.facts.price is None:
                raise InputError(f"{model} has no price, so no budget can be kept. Give it one.")
            if provider.allow_writes and options.sandbox:
                raise InputError(
                    f"{model} is an agent CLI that writes with its own tools, which the sandbox "
                    "cannot hold. To try it all the same, add --no-sandbox."
                )
            writes = (
                provider.allow_writes
                if provider.transport == "cli"
                else status.facts.supports_tools
            )
            if not writes and (needy := next((task for task in own if task.check), None)):
                lacks = "allow_writes: true" if provider.transport == "cli" else "tools"
                raise InputError(
                    f"{model} cannot change files without {lacks}, as {needy.id} needs."
                )

    def estimate(self) -> TrialEstimate:
        costs: dict[str, list[Decimal | None]] = {}
        means, guessed = self._mean_costs(), False
        for each in self._missing:
            if each.work_key not in self._answered:
                mean, facts = means.get(_kind(each)), self._status[each.model].facts
                usual = estimate.usual_cost(each.task, facts, self._options.max_steps)
                costs.setdefault(each.model, []).append(usual if mean is None else mean)
                guessed |= mean is None
            if each.judge:
                facts = self._status[each.judge].facts
                costs.setdefault(each.judge, []).append(estimate.judging_cost(each.task, facts))
        return TrialEstimate(
            len(self._attempts),
            len(self._attempts) - len(self._missing),
            {model: None if None in own else total(own) for model, own in costs.items()},
            estimate.ASSUMED if guessed or not means else "It goes by the earlier attempts.",
            list(self._warnings()),
        )

    def _mean_costs(self) -> dict[tuple[str, bool], Decimal]:
        paid: dict[tuple[str, bool], list[Decimal]] = {}
        for each in self._attempts:
            if (event := self._graded.get(each.key)) and event.payload.cost_usd is not None:
                paid.setdefault(_kind(each), []).append(event.payload.cost_usd)
        return {kind: total(costs) / len(costs) for kind, costs in paid.items()}

    def _warnings(self) -> Iterator[str]:
        listed = self._router.policy().resolved.models
        for model in self._models:
            if model not in listed:
                yield f"Routing cannot learn of {model} until you run `turnout models add`."
            if self._status[model].facts.price is None:
                yield f"{model} has no price in the policy, and `turnout tune` needs its costs."
        if self._judge in self._models:
            yield f"{self._judge} judges its own work too, and may favour it."
        if self._options.sandbox is None and any(each.task.has_files for each in self._missing):
            yield "With no sandbox, the models' commands can do whatever you can."

    async def run(self, on_progress: Callable[[AttemptResult], None]) -> TrialResult:
        options, results = self._options, dict[str, AttemptResult]()
        purse, waiting, numbers = Purse(options.budget_usd), iter(self._missing), itertools.count(1)
        name = f"trial-{self._router.jobs.new_id()[-8:].lower()}" if self._missing else None

        def new_session(role: str, folder: Path | None) -> Session:
            workspace = str(folder) if folder else None
            return self._router.jobs.session(f"{name}/{next(numbers)}", workspace, name, role)

        async def work(workshop: Workshop) -> None:
            for attempt in waiting:
                results[attempt.key] = await self._make(workshop, attempt)
                on_progress(results[attempt.key])

        if name:
            await asyncio.to_thread(self._router.jobs.session, name, None, None, "trial")
            with scratch_folder() as scratch:
                workshop = Workshop(
                    router=self._router,
                    new_session=new_session,
                    scratch=scratch,
                    sandbox=self._sandbox(scratch),
                    purse=purse,
                    max_steps=options.max_steps,
                    max_output_tokens=options.max_output_tokens,
                    adapter=self._adapter,
                )
                await together(work(workshop) for _ in range(options.parallel))
        found = [results.get(each.key) or self._from_log(each) for each in self._attempts]
        models = [summed_up(model, found) for model in self._models]
        return TrialResult(models, found, purse.spent, name, list(self._remarks(found)))

    def _sandbox(self, scratch: Path) -> Sandbox | None:
        """The log and the other trees hold other models' answers."""
        sandbox, log = self._options.sandbox, self._router.jobs.address
        own = (str(scratch), *((log, f"{log}-wal") if os.path.isfile(log) else ()))
        return sandbox and replace(sandbox, hidden=(*sandbox.hidden, *own))

    async def _make(self, workshop: Workshop, attempt: TrialAttempt) -> AttemptResult:
        event = self._answered.get(attempt.work_key)
        earlier = (
            FinishedWork(event.session_id or "", event.payload, event.content.text)
            if event
            else None
        )
        try:
            return _result(attempt, *await workshop.make(attempt, earlier))
        except LogError:
            raise
        except NoModelAvailable as error:
            rejected = (each for each in error.decision.chain if each.verdict == "rejected")
            why = "; ".join(
                f"{e.candidate_model}: {e.reason.partition(', but ')[2]}" for e in rejected
            )
        except (TurnoutError, OSError) as error:
            why = str(error)
        return _result(attempt, None, why)

    def _from_log(self, attempt: TrialAttempt) -> AttemptResult:
        event = self._graded[attempt.key]
        return replace(_result(attempt, event.payload, event.content.text), from_earlier_run=True)

    def _remarks(self, found: list[AttemptResult]) -> Iterator[str]:
        if judged := sum(each.model_labelled for each in found):
            yield f"{count(judged, 'score')} by rubric: model-labelled, by {self._judge}."
        causes = Counter(each.reason for each in found if each.score is None)
        for cause, times in causes.most_common(5):
            yield f"{count(times, 'attempt')} not graded: {excerpt(cause, 300)}"
        if causes:
            yield "Those count against no model. Run the same command again to make only them."
        graded = [each for each in found if each.score is not None]
        if len({frozenset(e.task for e in graded if e.model == m) for m in self._models}) > 1:
            yield "The models were not graded on the same tasks, so compare them with care."
        if graded and not any(each.score for each in graded):
            yield f"Nothing passed. If the tasks are at fault, this may show it: {graded[0].reason}"


def _kind(attempt: TrialAttempt) -> tuple[str, bool]:
    return attempt.model, attempt.task.has_files


def _result(attempt: TrialAttempt, graded: TrialGraded | None, reason: str) -> AttemptResult:
    result = AttemptResult(
        task=attempt.task.id, model=attempt.model, repeat=attempt.repeat, reason=reason
    )
    if graded:
        result.score, result.model_labelled = graded.score, graded.judge is not None
        result.cost_usd, result.seconds = graded.cost_usd, graded.seconds
        result.turn_id = graded.turn_id
    return result
