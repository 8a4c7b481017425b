"""Where the patches of undone attempts are kept, and for how long."""

from __future__ import annotations

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from turnout.queries.worktrees import data_folder
from turnout.schemas.digests import digest

_KEPT_SECONDS = 14 * 86_400


def patch_path(session_id: str, turn_id: str) -> Path:
    return data_folder() / "undone" / f"{digest(session_id, size=4)}-{turn_id[-10:]}.patch"


def drop_old_patches() -> None:
    for path in (data_folder() / "undone").glob("*.patch"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                path.unlink()


def forget_patches(session_ids: Iterable[str]) -> None:
    for pattern in (patch_path(session_id, "*") for session_id in session_ids):
        for path in pattern.parent.glob(pattern.name):
            path.unlink(missing_ok=True)
