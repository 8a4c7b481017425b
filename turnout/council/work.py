"""Jobs and worktrees: a turn that writes in one, and a council that looks at one."""

from __future__ import annotations

import dataclasses
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager

from msgspec.structs import replace

from turnout import InputError, Router, Session
from turnout.adapters.sandbox import Confinement, Sandbox, require
from turnout.adapters.scratch import scratch_folder
from turnout.agent.agent import briefed
from turnout.agent.brief import Brief
from turnout.agent.threads import closed_off_loop, off_loop
from turnout.agent.tools.toolbox import workspace_tools
from turnout.agent.trees.worktrees import Worktrees, opened, source_of
from turnout.council.options import Options
from turnout.council.state import RunState
from turnout.policy import workspace_path
from turnout.schemas.councils import WorkTerms, work_session


def with_worktree(router: Router, protocol: str, options: Options) -> Options:
    """Raises now what would otherwise fail the job in its own process."""
    trees = Worktrees(router)
    if options.work and protocol != "turn":
        raise InputError("work is only for a single turn; a council never writes")
    if options.worktree:
        if protocol == "turn":
            raise InputError("worktree is for a council; a turn goes on in its session's own")
        top = trees.get(options.worktree).path or ""
        if options.roots not in ([], [top]):
            raise InputError("A worktree is the council's root, so give no other.")
        return replace(options, roots=[top], diff=options.diff or "HEAD")
    has_one = bool(options.session and trees.of(options.session))
    if not (work := options.work or (WorkTerms() if has_one else None)):
        return options
    if work.max_steps < 1:
        raise InputError("max_steps must be 1 or more")
    if work.sandbox:
        require(Sandbox(network=work.network))
    if not options.session:
        source_of(workspace_path((options.roots or ["."])[0]))
    # An earlier job's tree may be gone, and was made from other files.
    return replace(options, work=work, refresh=True)


def make_ready(router: Router, run: RunState, notify: Callable[[str], object]) -> None:
    """Before the command returns, so that the copy is of the files as they are now."""
    if run.plan.work:
        with opened(router, _session(router, run, work_session(run.id, run.plan)), notify):
            pass


@asynccontextmanager
async def seated(
    router: Router, run: RunState, session_id: str, brief: Brief
) -> AsyncIterator[tuple[Session, Brief]]:
    """A call's session and brief, which for a job with a worktree are in it and have tools."""

    def enter(closing: ExitStack) -> tuple[Session, Brief]:
        session, work = _session(router, run, session_id), run.plan.work
        if work is None:
            return session, brief
        session, confinement = closing.enter_context(Worktrees(router).enter(session)), None
        if work.sandbox:
            temporary = closing.enter_context(scratch_folder())
            confinement = Confinement(Sandbox(network=work.network), temporary)
        equipped = dataclasses.replace(
            brief,
            tools=tuple(workspace_tools(router)) if work.tools else (),
            allowed=["write", *["shell"] * work.shell],
            confinement=confinement,
            max_steps=work.max_steps,
            cache=True,
        )
        return session, briefed(equipped, session)

    async with closed_off_loop() as closing:
        yield await off_loop(enter, closing)


def _session(router: Router, run: RunState, name: str) -> Session:
    workspace = run.asked.options["roots"][0] if run.asked else None
    if run.plan.session is None:
        return router.jobs.member_session(name, workspace, run.id)
    return router.session(name, workspace)
