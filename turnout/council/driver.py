"""The one driver: it makes whatever calls a protocol is waiting for, and records how they end."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from turnout.adapters.pool import AdapterPool
from turnout.agent.threads import off_loop, stop_all
from turnout.council.budgets import BudgetMeter
from turnout.council.member_turns import Ended, make_call
from turnout.council.protocols import PROTOCOLS
from turnout.council.run_log import RunLog
from turnout.council.stages import SeatCall, Step, conclude
from turnout.council.state import Key
from turnout.council.transcripts import recover, writer_began
from turnout.council.workspace_state import stamp
from turnout.schemas import councils as ev
from turnout.schemas.catalog import Payload
from turnout.schemas.errors import LogError, TurnoutError
from turnout.schemas.leases import JOB_LEASE_SECONDS

POLL_SECONDS = 0.2
Events = list[Payload | tuple[Payload, str]]


class Driver:
    """Drives a run that this process has claimed, until it ends, waits, or is taken from it."""

    def __init__(
        self, run_log: RunLog, pool: AdapterPool, told: Callable[[], Awaitable[None]]
    ) -> None:
        self._run_log, self._pool, self._told = run_log, pool, told
        self._meter = BudgetMeter(run_log.router.log)
        self._tasks: dict[Key, asyncio.Task[Ended]] = {}

    async def drive(self) -> None:
        run_log, ended = self._run_log, list[Ended]()
        try:
            await off_loop(run_log.recall_context)
            while True:
                for call, prompt, session in await off_loop(self._advance, ended):
                    work = make_call(
                        run_log.router, self._pool, run_log.state, call, prompt, session
                    )
                    self._tasks[call.key] = asyncio.create_task(work)
                await self._told()
                if not run_log.is_ours:
                    return
                ended = await self._some_end()
        except BaseException as error:
            with suppress(TurnoutError):
                await off_loop(run_log.release, error)
            raise
        finally:
            await stop_all(list(self._tasks.values()))

    async def _some_end(self) -> list[Ended]:
        """Meanwhile it watches for a cancel from elsewhere, and keeps the lease."""
        while self._tasks and self._run_log.is_ours:
            await asyncio.wait(
                self._tasks.values(), timeout=POLL_SECONDS, return_when=asyncio.FIRST_COMPLETED
            )
            if done := [key for key, task in self._tasks.items() if task.done()]:
                return [self._tasks.pop(key).result() for key in done]
            # The calls in flight are being paid for, so a log that is briefly away is waited out.
            with suppress(LogError):
                await off_loop(self._keep_lease)
        return []

    def _keep_lease(self) -> None:
        run_log = self._run_log
        run_log.catch_up()
        if run_log.state.lease.is_due(run_log.router.jobs.now()):
            self._write(lambda: [ev.CouncilClaimed(JOB_LEASE_SECONDS)])

    def _write(self, events: Callable[[], Events]) -> None:
        self._run_log.append(lambda: events() if self._run_log.is_ours else [])

    def _advance(self, ended: list[Ended]) -> list[tuple[SeatCall, str, str]]:
        """Records what ended and what begins. Returns each new call, its prompt and session."""
        run_log = self._run_log
        self._keep_lease()
        if ended:
            self._write(lambda: [(call, cause) if cause else call for call, cause in ended])
        while run_log.is_ours:
            if due := list(self._meter.due(run_log.state)):
                self._write(lambda: [*due])
            step = run_log.step()
            idle = [call for call in step.pending if call.key not in self._tasks]
            if not self._settle(idle):
                return self._begin(step, idle)
        return []

    def _settle(self, idle: list[SeatCall]) -> bool:
        """Ends the calls that need not be made: the paid for, a writer's, those past the budget."""
        state, router = self._run_log.state, self._run_log.router
        found: Events = []
        for call in idle:
            unmade = ev.MemberAnswered(*call.key, call.seat.model, failed=True)
            if call.key in state.calling and (answer := recover(router.log, state, call)):
                found.append(answer)
            elif writer_began(router, state):
                found.append((unmade, "it was interrupted"))
            elif "stop" in state.step_downs:
                found.append((unmade, "over budget"))
        if found:
            self._write(lambda: found)
        return bool(found)

    def _session(self, number: int) -> str:
        state = self._run_log.state
        if state.plan.work:
            return ev.work_session(state.id, state.plan)
        return state.plan.session or f"{state.id}/{number}"

    def _begin(self, step: Step, idle: list[SeatCall]) -> list[tuple[SeatCall, str, str]]:
        state = self._run_log.state
        if step.ending:
            verdict = conclude(PROTOCOLS[state.plan.protocol], step)
            sided = [
                o for o in verdict.opinions if o.position and verdict.verdict and not verdict.error
            ]
            agreed = {opinion.model: opinion.member not in verdict.dissent for opinion in sided}
            found = [finding.message for finding in verdict.findings[:5]]
            said = "\n".join(filter(None, [verdict.verdict, verdict.answer, *found]))
            router, left = self._run_log.router, ""
            if state.asked and writer_began(router, state):
                left = stamp(state.asked.options["roots"][0], router.log.name)
            finished = ev.CouncilFinished(step.ending, agreed, left)
            self._write(lambda: [(finished, "" if verdict.error else said[:4000])])
            return []
        if any(call.seat.model == ev.HOST for call in idle):
            self._write(lambda: [ev.CouncilReleased("waiting")])
            return []
        room = idle[: state.plan.max_parallel - len(self._tasks)]
        begun = [
            (
                call,
                call.prompt(),
                self._session(len(state.progress) + number),
            )
            for number, call in enumerate(room, 1)
        ]
        if begun:
            self._write(lambda: [ev.MemberCalled(*call.key, session) for call, _, session in begun])
        return begun if self._run_log.is_ours else []
