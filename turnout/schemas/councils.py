"""Events about councils, jobs and projects. A run's id is that of the session that holds them."""

from __future__ import annotations

from decimal import Decimal
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import force_setattr

from turnout.schemas.catalog import Payload, event
from turnout.schemas.events import Note
from turnout.schemas.policy import Budget

HOST = "host"
ROUTED = "routed"
"""In place of a model: whichever the chain picks."""
StepDown = Literal["summarise", "one_member", "final_round", "stop"]
Ending = Literal["completed", "failed", "stopped"]


class Seat(Struct, frozen=True, omit_defaults=True):
    """One voice. A model may hold several, with different personas."""

    name: str
    model: str
    personas: tuple[str, ...] = ()
    bonus: float = 1.0
    """What its confidence is multiplied by in a quorum on this question."""


class LeftOut(Struct, frozen=True):
    name: str
    reason: str


class WorkTerms(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """What a single turn may do in its worktree, besides writing files."""

    tools: bool = True
    shell: bool = False
    sandbox: bool = False
    network: bool = False
    max_steps: int = 50


class Plan(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """All that a protocol reads, apart from text. A later edit of the policy does not change it."""

    protocol: str
    seats: tuple[Seat, ...]
    arbiter: str | None = None
    rounds: int = 1
    parts: int = 1
    min_answers: int = 1
    max_parallel: int = 8
    max_output_tokens: int | None = None
    effort: str | None = None
    budget: Budget = Budget()
    project: str | None = None
    project_budget: Budget = Budget()
    session: str | None = None
    """For a single routed turn: the conversation that it belongs to."""
    left_out: tuple[LeftOut, ...] = ()
    """Members, each with a fixed reason. The cause in full is in the run's `Material`."""
    work: WorkTerms | None = None
    """For a single routed turn that runs in a worktree."""


def work_session(run_id: str, plan: Plan) -> str:
    """The session that has a job's worktree. A resumed job goes on in it."""
    return plan.session or f"{run_id}/work"


class Asked(Struct, frozen=True):
    question: str
    key: str
    """A digest of the request and its files, by which an identical one finds this run."""
    options: dict[str, Any]
    """As they were given, for a revisit."""
    workspace: str = ""
    """A digest of the workspace's state, if an agent CLI may look at it."""


class Attachment(Struct, frozen=True):
    name: str
    text: str
    is_diff: bool | None = None

    def __post_init__(self) -> None:
        if self.is_diff is None:  # The first release said so only in the name.
            force_setattr(self, "is_diff", self.name.endswith(" (diff)"))


class Material(Struct, frozen=True, omit_defaults=True):
    """What every member is shown. Their own turns do not store it again."""

    files: tuple[Attachment, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    context: tuple[str, ...] = ()
    """A project's notes and verdicts. Only the first release stored it."""
    personas: dict[str, str] = {}
    choices: tuple[str, ...] = ()
    context_positions: tuple[int, ...] = ()
    """The events that `context` is read from, so that forgetting them leaves no copy here."""
    members_left_out: tuple[LeftOut, ...] = ()
    notices: tuple[str, ...] = ()


@event("council.started", Asked)
class CouncilStarted(Payload, frozen=True):
    """A council, or a single turn in the background, was asked for."""

    plan: Plan
    revisit_of: str | None = None


@event("council.briefed", Material)
class CouncilBriefed(Payload, frozen=True):
    """The run's attachments and context, as they were when it started."""


@event("council.claimed")
class CouncilClaimed(Payload, frozen=True):
    """The event's writer drives the run, until its lease runs out. Claiming again renews it."""

    lease_seconds: int
    retry: tuple[str, ...] = ()
    """Failed calls that are to be made again."""


@event("council.released")
class CouncilReleased(Payload, frozen=True):
    """No one drives the run any more. It can be resumed."""

    status: Literal["waiting", "cancelled", "orphaned"]


@event("council.call_started")
class MemberCalled(Payload, frozen=True):
    """A seat was given its part of a stage, as a turn in a child session."""

    stage: str
    seat: str
    session_id: str


@event("council.call_ended", Note)
class MemberAnswered(Payload, frozen=True):
    """A seat answered, or failed to. The content is a failure's cause, or the host's answer."""

    stage: str
    seat: str
    model: str
    failed: bool = False
    cut_off: bool = False
    turn_id: str | None = None
    """The turn that holds a model's answer."""
    tokens: int = 0
    cost_usd: Decimal | None = None
    seconds: float | None = None
    project: str | None = None
    asked_again: bool = False
    """Its first answer could not be read."""
    unmet: tuple[str, ...] = ()
    """A notice for each setting that its model could not honour."""


@event("council.stepped_down")
class SteppedDown(Payload, frozen=True):
    """A budget is running out, so the stages that have not begun will do less."""

    step: StepDown
    used: float
    """The share of the tightest budget."""
    budget: str


@event("council.finished", Note)
class CouncilFinished(Payload, frozen=True):
    """The protocol reached its end. The content sums up its verdict, for searching."""

    status: Ending
    agreed: dict[str, bool] = {}
    """For each model that took a side: whether it was the final one."""
    workspace: str = ""
    """A digest of the workspace as a writing CLI left it."""


@event("council.annotated", Note)
class CouncilAnnotated(Payload, frozen=True):
    """The user added a note to a run."""


@event("project.changed")
class ProjectChanged(Payload, frozen=True):
    """A project was created, archived or restored, or became its user's current one."""

    name: str | None
    change: Literal["created", "switched", "archived", "restored"]


@event("project.noted", Note)
class ProjectNoted(Payload, frozen=True):
    """A note joined a project's context."""

    name: str
