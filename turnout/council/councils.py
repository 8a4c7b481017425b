"""Councils and jobs for a program. Every run is a job, which any process can pick up by its id."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from msgspec.structs import replace

from turnout import Router
from turnout.adapters.base import Adapter
from turnout.adapters.pool import AdapterPool
from turnout.agent.progress import tell
from turnout.agent.threads import off_loop
from turnout.council import background, host_arbiter, work
from turnout.council.driver import POLL_SECONDS, Driver
from turnout.council.estimates import RunEstimate
from turnout.council.options import Options
from turnout.council.planning import Prepared, prepare
from turnout.council.projects import Hit, Project, Projects
from turnout.council.report import report
from turnout.council.results import Run
from turnout.council.run_log import RunLog
from turnout.council.state import Progress
from turnout.council.stats import ModelStats, stats
from turnout.policy import workspace_path
from turnout.schemas import arguments
from turnout.schemas.councils import CouncilAnnotated
from turnout.schemas.errors import InputError, TurnoutError, require_own
from turnout.schemas.secrets import mask

Listener = Callable[[Progress], object]


class Councils:
    """An async context manager. `adapter` stands in for every provider, except in the background.

    With `background=True`, a method that would make calls gives them to a process of their own and
    returns at once. `on_progress` hears of each member's call. With `within`, a run or a session
    whose folders lie outside those is not started, revisited or continued.
    """

    def __init__(
        self, router: Router, *, adapter: Adapter | None = None, within: Sequence[str] | None = None
    ) -> None:
        self._router = arguments.instance(router, "router", Router)
        self._pool, self._projects = AdapterPool(router.env, adapter), Projects(self._router)
        folders = None if within is None else arguments.several(within, "within", (str,))
        self._within = None if folders is None else list(map(workspace_path, folders))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._pool.aclose()

    async def estimate(self, protocol: str, question: str = "", **options: Any) -> RunEstimate:
        """Who would sit and what it might cost. Nothing is sent or recorded."""
        return (await self._prepare(protocol, question, options)).estimate

    async def run(
        self,
        protocol: str,
        question: str = "",
        *,
        background: bool = False,
        on_progress: Listener | None = None,
        **options: Any,
    ) -> Run:
        """Hold a council. `options` are listed in docs/councils.md. A failure is a `status`."""
        arguments.function(on_progress, "on_progress")
        asked = await self._prepare(protocol, question, options)
        return await self._start(asked, None, background, on_progress)

    async def revisit(
        self, run_id: str, *, background: bool = False, on_progress: Listener | None = None
    ) -> Run:
        """Ask an earlier run's question again, of the files and the policy as they are now."""
        arguments.function(on_progress, "on_progress")
        state = (await self._find_within(run_id)).state
        if state.asked is None:
            raise InputError(f"the text of {state.id} has been forgotten")
        options = state.asked.options | {"refresh": True, "project": state.plan.project}
        # A folder whose name looks like a secret is stored masked, and can be revisited from there.
        here = workspace_path(".")
        roots = [here if root == mask(here) else root for root in state.asked.options["roots"]]
        options |= {"roots": None if options.get("worktree") else roots}
        asked = await self._prepare(
            state.plan.protocol, state.asked.question, options, in_project=bool(state.plan.project)
        )
        return await self._start(asked, state.id, background, on_progress)

    async def resume(
        self, run_id: str, *, background: bool = False, on_progress: Listener | None = None
    ) -> Run:
        """Go on with an orphaned, cancelled or failed run. No answer is asked for twice."""
        arguments.function(on_progress, "on_progress")
        run_log = await self._find_within(run_id)
        return await self._proceed(lambda: (run_log, run_log.claim()), background, on_progress)

    async def step(
        self,
        run_id: str,
        *,
        verdict: str | None = None,
        decisions: Sequence[Mapping[str, Any]] = (),
        plan: str | None = None,
        background: bool = False,
        on_progress: Listener | None = None,
    ) -> Run:
        """Give what a consensus is `waiting_for`, as its arbiter, and go on to the next step."""
        arguments.function(on_progress, "on_progress")
        run_log = await self._find_within(run_id)

        def take() -> tuple[RunLog, bool]:
            host_arbiter.submit(run_log, verdict, decisions, plan)
            return run_log, True

        return await self._proceed(take, background, on_progress)

    async def get(
        self, run_id: str, *, wait: float = 0, on_progress: Listener | None = None
    ) -> Run:
        """The run as it stands, after up to `wait` seconds if it is still running."""
        arguments.function(on_progress, "on_progress")
        wait = arguments.number(wait, "wait", -math.inf, math.inf)
        run_log = await self._find(run_id)
        return await self._watch(
            run_log, wait, _ProgressFeed(run_log, on_progress, from_start=True)
        )

    async def cancel(self, run_id: str) -> Run:
        run_log = await self._find(run_id)
        await off_loop(run_log.cancel)
        return await off_loop(report, run_log)

    async def annotate(self, run_id: str, note: str) -> Run:
        run_log, text = await self._find(run_id), arguments.text(note, "a note")
        await off_loop(run_log.append, lambda: [(CouncilAnnotated(), text)])
        return await off_loop(report, run_log)

    async def recent(self, limit: int = 20) -> list[Run]:
        """The latest runs, newest first."""

        def read() -> list[Run]:
            starts = self._router.log.events(
                "council.started", newest_first=True, limit=limit, content=False
            )
            return [report(RunLog(self._router, event.session_id or "")) for event in starts]

        return await off_loop(read)

    async def stats(self) -> list[ModelStats]:
        return await off_loop(stats, self._router.log)

    async def projects(self, *, archived: bool = False) -> list[Project]:
        return await off_loop(self._projects.listed, archived=archived)

    async def project(self, action: str, name: str | None) -> None:
        """`create`, `switch`, `archive` or `restore`. Switching to None leaves all projects."""
        changes = {
            "create": "created",
            "switch": "switched",
            "archive": "archived",
            "restore": "restored",
        }
        if name is None and action != "switch":
            raise InputError("Give the project's name.")
        await off_loop(
            self._projects.change, name, changes[arguments.one_of(action, "action", changes)]
        )

    async def note(self, text: str, project: str | None = None) -> str:
        """Add to a project's context. Returns the project's name."""
        return await off_loop(self._projects.note, text, project)

    async def search(self, query: str, project: str | None = None) -> list[Hit]:
        return await off_loop(self._projects.search, query, project)

    async def _prepare(
        self, protocol: str, question: str, options: dict[str, Any], *, in_project: bool = True
    ) -> Prepared:
        given = Options.checked(options)
        self._check_within("The request", given.roots or ["."])
        asked = await off_loop(
            prepare, self._router, protocol, question, given, in_project=in_project
        )
        if given.worktree:
            self._check_within(given.worktree, asked.asked.options["roots"])
        return asked

    def _check_within(self, what: str, folders: Sequence[str]) -> None:
        for folder in map(workspace_path, folders) if self._within is not None else ():
            if not any(map(Path(folder).is_relative_to, self._within or ())):
                raise InputError(
                    f"{what} works in {folder}, which is outside {', '.join(self._within or ())}. "
                    "Go on with it from there, or add that folder with --root."
                )

    async def _find_within(self, run_id: str) -> RunLog:
        run_log = await self._find(run_id)
        if asked := run_log.state.asked:
            self._check_within(run_log.state.id, asked.options["roots"])
        return run_log

    async def _find(self, run_id: str) -> RunLog:
        return await off_loop(RunLog.find, self._router, arguments.text(run_id, "a run's id"))

    async def _start(
        self, asked: Prepared, revisit_of: str | None, detached: bool, listener: Listener | None
    ) -> Run:
        joined = False

        def take() -> tuple[RunLog, bool]:
            nonlocal joined
            admitted = self._admitted(asked)
            run_log, joined = RunLog.start(self._router, admitted, revisit_of)
            ours = not joined or run_log.claim()
            # This process still has the text as it was typed, and sends that.
            run_log.state.asked, run_log.state.material = admitted.asked, admitted.material
            return run_log, ours

        run = await self._proceed(take, detached, listener)
        run.joined = joined
        return run

    def _admitted(self, asked: Prepared) -> Prepared:
        """Opens a single turn's session now, so that a refusal comes before there is a job."""
        if asked.plan.session is None:
            return asked
        root = asked.asked.options["roots"][0]
        session = self._router.session(asked.plan.session, root)
        require_own(session.id, session.user, self._router.log.user)
        if session.workspace in (None, root):
            return asked
        self._check_within(f"Session {session.id}", [session.workspace or ""])
        notice = f"Session {session.id} keeps its own workspace, {session.workspace}."
        material = replace(asked.material, notices=(*asked.material.notices, notice))
        return asked._replace(material=material)

    async def _proceed(
        self, take: Callable[[], tuple[RunLog, bool]], detached: bool, listener: Listener | None
    ) -> Run:
        """`take` gives a run, and whether it has claimed it."""
        claimed: list[RunLog] = []
        notices: list[str] = []

        def begin() -> tuple[RunLog, _ProgressFeed]:
            # In one piece, which a cancel waits for, so none comes between a claim and its worker.
            run_log, ours = take()
            claimed.extend([run_log] * ours)
            feed = _ProgressFeed(run_log, listener, from_start=False)
            if ours:
                work.make_ready(self._router, run_log.state, notices.append)
            if ours and detached:
                background.hand_over(run_log)
            return run_log, feed

        if detached:
            background.check_possible(self._router)
        try:
            run_log, feed = await off_loop(begin)
        except BaseException as error:
            for held in claimed:
                with suppress(TurnoutError):
                    await off_loop(held.release, error)
            raise
        if claimed and not detached:
            await Driver(run_log, self._pool, feed.tell).drive()
        stored = await self._find(run_log.state.id)
        run = await self._watch(stored, 0 if detached else math.inf, feed.following(stored))
        run.notices += notices
        return run

    async def _watch(self, run_log: RunLog, seconds: float, feed: _ProgressFeed) -> Run:
        deadline = time.monotonic() + seconds
        while True:
            await off_loop(run_log.observe)
            await feed.tell()
            if run_log.state.status != "running" or time.monotonic() >= deadline:
                return await off_loop(report, run_log)
            await asyncio.sleep(POLL_SECONDS / 2)


class _ProgressFeed:
    """Passes each piece of a run's progress on, once."""

    def __init__(self, run_log: RunLog, listener: Listener | None, *, from_start: bool) -> None:
        self._run_log, self._listener = run_log, listener
        self._told = 0 if from_start else len(run_log.state.progress)

    def following(self, run_log: RunLog) -> _ProgressFeed:
        self._run_log = run_log
        return self

    async def tell(self) -> None:
        for news in self._run_log.state.progress[self._told :]:
            self._told += 1
            await tell(self._listener, news)
