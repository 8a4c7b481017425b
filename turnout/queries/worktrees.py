"""The worktrees on record, and where this machine keeps them."""

from __future__ import annotations

import os
import re
from pathlib import Path

import platformdirs
from msgspec import Struct

from turnout.queries.reader import LogReader
from turnout.schemas.unattended import Origin, WorktreeOpened

_ID = re.compile("tree-[0-9a-f]{10}")


def data_folder() -> Path:
    return Path(os.path.realpath(platformdirs.user_data_path("turnout", appauthor=False)))


def trees_folder() -> Path:
    return data_folder() / "worktrees"


def tree_around(folder: str | Path) -> Path | None:
    """The top of the worktree of ours that a folder is in."""
    real, trees = Path(os.path.realpath(folder)), trees_folder()
    above = (real, *real.parents)
    return next((top for top in above if top.parent == trees and _ID.fullmatch(top.name)), None)


def store_of(top: Path) -> Path:
    """It has the files as they were carried in, beyond the reach of a sandboxed writer."""
    return top.with_suffix(".store")


class TreeRecord(Struct):
    id: str
    session_id: str
    origin: Origin | None
    """None once the session has been forgotten."""
    state: str = "open"

    @property
    def top(self) -> Path:
        return trees_folder() / self.id

    @property
    def is_on_disk(self) -> bool:
        return self.top.exists() or store_of(self.top).exists()


def tree_records(log: LogReader, session: str | None = None) -> list[TreeRecord]:
    """The user's own, the last to be opened first."""
    found: dict[str, TreeRecord] = {}
    kinds = ("worktree.opened", "worktree.closed")
    for event in log.events(kinds, session=session, user=None if session else log.user):
        # An id becomes the name of a folder to remove, and a log may come from anywhere.
        if not _ID.fullmatch(name := event.payload.worktree_id):
            continue
        if isinstance(event.payload, WorktreeOpened):
            found.pop(name, None)
            found[name] = TreeRecord(name, event.session_id or "", event.content)
        elif name in found:
            found[name].state = event.payload.how
    return list(reversed(found.values()))


def next_commands(name: str) -> list[str]:
    return [f"turnout job {verb} {name}" for verb in ("diff", "apply", "discard")]
