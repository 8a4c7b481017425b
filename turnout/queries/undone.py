"""What checks leave on this machine: undone attempts' patches, and snapshots never put back."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from turnout.queries.worktrees import data_folder
from turnout.schemas.digests import digest


def undone_folder() -> Path:
    return data_folder() / "undone"


def patch_path(session_id: str, turn_id: str) -> Path:
    return undone_folder() / f"{digest(session_id, size=4)}-{turn_id[-10:]}.patch"


def patches_of(session_id: str) -> list[Path]:
    return list(undone_folder().glob(patch_path(session_id, "*").name))


class KeptSnapshot(NamedTuple):
    """A checkout's files from before a check. Its folder is locked while the check runs."""

    folder: Path
    top: Path
    head: str

    def publish(self) -> None:
        (self.folder / "head").write_bytes(os.fsencode(self.head))
        (self.folder / "top").symlink_to(self.top)

    def cut_short(self) -> str:
        return f"An earlier check ended without undoing its attempt. {self.way_back()}"

    def way_back(self) -> str:
        git = ["git", "-C", str(self.top), f"--git-dir={self.folder / 'store'}", "--work-tree=."]
        return (
            f"The files of {self.top} from before the check are kept in {self.folder}; remove that "
            f"when you no longer need it. HEAD was {self.head}. This brings the files back, over "
            f"any later edits to them:\n  {shlex.join([*git, 'checkout', 'HEAD', '--', '.'])}"
        )


def abandoned_snapshots() -> Iterator[KeptSnapshot]:
    for link in sorted(undone_folder().glob("before-*/top")):
        with suppress(OSError):
            _require_unlocked(link.parent)
            head = os.fsdecode((link.parent / "head").read_bytes())
            yield KeptSnapshot(link.parent, link.readlink(), head)


def _require_unlocked(folder: Path) -> None:
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    finally:
        os.close(handle)
