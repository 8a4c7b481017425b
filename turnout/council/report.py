"""A run for its reader. The verdict is always worked out afresh from the answers in the log."""

from __future__ import annotations

from msgspec.structs import asdict

from turnout.agent.trees.worktrees import Worktrees
from turnout.council.host_arbiter import waiting_for
from turnout.council.protocols import PROTOCOLS
from turnout.council.results import Run, Verdict
from turnout.council.run_log import RunLog
from turnout.council.stages import conclude
from turnout.council.transcripts import writer_began
from turnout.schemas.advice import words
from turnout.schemas.catalog import moment
from turnout.schemas.councils import LeftOut, work_session

_CUT = "the answer was cut off at the cap on output tokens"


def report(run_log: RunLog) -> Run:
    run_log.observe()
    state, waiting = run_log.state, None
    verdict = Verdict(error="Its text has been forgotten.")
    if state.asked:
        step = run_log.step()
        verdict = conclude(PROTOCOLS[state.plan.protocol], step)
        waiting = waiting_for(step) if state.status == "waiting" else None
    notices = [*state.material.notices, *state.unmet]
    if state.status not in ("running", "completed") and writer_began(run_log.router, state):
        notices.append(
            "An agent CLI that may write had begun, so it is not run again unasked. Look at what "
            f"it changed; {words().revisit.format(state.id)} runs it anew."
        )
    failed = ((stage, seat, said.text) for (stage, seat), said in state.said.items() if said.failed)
    cut = ((stage, seat, _CUT) for (stage, seat), said in state.said.items() if said.cut_off)
    owner = work_session(state.id, state.plan)
    return Run(
        **asdict(verdict),
        id=state.id,
        protocol=state.plan.protocol,
        status="orphaned" if run_log.is_orphan else state.status,
        question=state.asked.question if state.asked else "(forgotten)",
        started=moment(state.started_at),
        project=state.plan.project,
        revisit_of=state.revisit_of,
        waiting_for=waiting,
        failures=[LeftOut(seat, f"{stage}: {cause}") for stage, seat, cause in (*failed, *cut)],
        members_left_out=list(state.material.members_left_out or state.plan.left_out),
        files=[file.name for file in state.material.files],
        files_left_out=list(state.material.left_out),
        step_downs=list(state.step_downs),
        notes=list(state.notes),
        calls=state.calls,
        tokens=state.tokens,
        cost_usd=state.cost.usd,
        unpriced_calls=state.cost.unpriced_calls,
        notices=notices,
        worktree=Worktrees(run_log.router).of(owner) if state.plan.work else None,
    )
