"""What a run comes to."""

from __future__ import annotations

from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from turnout.agent.trees.worktrees import Worktree
from turnout.council.answers.findings import Finding
from turnout.schemas.councils import LeftOut

Status = Literal["running", "waiting", "orphaned", "cancelled", "completed", "failed", "stopped"]


class Opinion(Struct, omit_defaults=True):
    """A member's last word."""

    member: str
    model: str
    text: str
    position: str | None = None
    """Its vote or verdict. Null if the protocol takes none, or none could be read."""
    confidence: float | None = None


class Ruling(Struct, omit_defaults=True):
    """A critical issue, and what the arbiter made of it."""

    id: int
    category: str
    description: str
    raised_by: str
    decision: Literal["accept", "defer", "dismiss"] | None = None
    reason: str = ""


class Verdict(Struct, kw_only=True):
    verdict: str | None = None
    """The winning answer, or for a consensus APPROVE or UNRESOLVED."""
    converged: bool | None = None
    """Never true while a member is `unheard`."""
    rounds: int = 1
    answer: str | None = None
    """The synthesis, or a consensus's final plan."""
    opinions: list[Opinion] = []
    dissent: list[str] = []
    tally: dict[str, float] = {}
    findings: list[Finding] = []
    issues: list[Ruling] = []
    parts: list[Part] = []
    error: str | None = None
    unheard: list[LeftOut] = []
    """Members whose last word is missing, or could not be read."""


class Part(Struct):
    question: str
    protocol: str
    result: Verdict


class Waiting(Struct):
    """What the host, as arbiter, has to do next."""

    step: str
    needs: str
    plan: str


class Run(Verdict, kw_only=True):
    id: str
    protocol: str
    status: Status
    question: str
    started: datetime
    project: str | None = None
    revisit_of: str | None = None
    joined: bool = False
    """This was an earlier, identical request's run, so nothing was paid twice."""
    waiting_for: Waiting | None = None
    failures: list[LeftOut] = []
    """Calls that failed, or whose answer was cut off."""
    members_left_out: list[LeftOut] = []
    files: list[str] = []
    files_left_out: list[LeftOut] = []
    step_downs: list[str] = []
    notes: list[str] = []
    calls: int = 0
    tokens: int = 0
    cost_usd: Decimal = Decimal(0)
    unpriced_calls: int = 0
    notices: list[str] = []
    worktree: Worktree | None = None


def compact(run: Run) -> Run:
    """Without the members' own prose, where something merges it. Nothing merges the unread."""
    if run.findings or run.answer or run.verdict or run.protocol == "review":
        for verdict in (run, *(part.result for part in run.parts)):
            unheard = {each.name for each in verdict.unheard}
            for opinion in (each for each in verdict.opinions if each.member not in unheard):
                opinion.text = opinion.text[:200] if opinion.member in verdict.dissent else ""
    return run
