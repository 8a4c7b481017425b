"""Events about worktrees, and about the user's own checks."""

from __future__ import annotations

from msgspec import Struct

from turnout.schemas.catalog import Payload, event


class Origin(Struct, frozen=True):
    checkout: str
    """The top of the working tree that was copied."""
    repository: str
    """The git folder that all of its worktrees share."""


@event("worktree.opened", Origin)
class WorktreeOpened(Payload, frozen=True):
    """The session's tools work in a copy of the checkout, which is about to be made."""

    worktree_id: str


@event("worktree.closed")
class WorktreeClosed(Payload, frozen=True):
    """The copy is removed. If the session goes on, it gets a new one under the same id."""

    worktree_id: str
    how: str
    """`applied`, `discarded` or `unchanged`."""


class CheckText(Struct, frozen=True):
    command: str
    output: str
    """The end of it."""


@event("check.ran", CheckText)
class CheckRan(Payload, frozen=True):
    """The user's own command judged a turn's work, or with no turn the files before any."""

    passed: bool
    turn_id: str | None = None
