"""How long what checks leave behind is kept."""

from __future__ import annotations

import time
from contextlib import suppress

from turnout.agent.trees.files import remove
from turnout.queries.undone import abandoned_snapshots, undone_folder
from turnout.queries.worktrees import tree_around

_KEPT_SECONDS = 14 * 86_400


def drop_old() -> None:
    """A whole snapshot may be the only copy of someone's work, so age never removes one."""
    unfinished = (each for each in undone_folder().glob("before-*") if not any(each.glob("head")))
    for path in (*undone_folder().glob("*.patch"), *unfinished):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                remove(path)
    for kept in abandoned_snapshots():
        if tree_around(kept.top) and not kept.top.exists():
            with suppress(OSError):
                remove(kept.folder)
