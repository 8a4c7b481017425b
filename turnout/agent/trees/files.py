"""What worktrees and checks both do to files: locking, removing, and leaving our own alone."""

from __future__ import annotations

import os
import shutil
import stat
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from turnout.queries.worktrees import data_folder
from turnout.schemas.errors import TurnError

_PATIENCE_SECONDS = 1
"""A job that has just been cancelled takes a moment to stop."""


@contextmanager
def locked(path: Path, busy: str) -> Iterator[None]:
    """The kernel lets go when this process ends, however it does."""
    import fcntl

    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR | os.O_CREAT, 0o600)
        try:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # Its last holder may have removed the file.
                is_ours = os.path.samestat(os.fstat(handle), path.stat())
            except (BlockingIOError, FileNotFoundError):
                is_ours = False
            if is_ours:
                yield
                return
        finally:
            os.close(handle)
        if time.monotonic() > deadline:
            raise TurnError(busy)
        time.sleep(0.05)


def remove(path: Path) -> None:
    """Whatever it is, and even if a tool has made its folders read-only."""
    if path.is_symlink() or not path.is_dir():
        path.unlink(missing_ok=True)
        return
    path.chmod(0o700)
    for parent, folders, _ in os.walk(path):
        for folder in (Path(parent, name) for name in folders):
            if not folder.is_symlink():
                folder.chmod(0o700)
    shutil.rmtree(path)


def set_modes(top: Path, modes: Mapping[str, int]) -> None:
    for name, mode in modes.items():
        if not stat.S_ISLNK(mode) and os.lstat(top / name).st_mode != mode:
            os.chmod(top / name, stat.S_IMODE(mode))


def our_own(top: Path, log: str) -> set[str]:
    """The log, our data and the files that our output goes to, where they lie under `top`."""
    paths = [str(data_folder()), *(log + end for end in ("", "-wal", "-shm", "-journal"))]
    for stream in (1, 2):
        with suppress(OSError):
            paths.append(os.readlink(f"/proc/self/fd/{stream}"))
    real = (Path(os.path.realpath(path)) for path in paths if os.path.isabs(path))
    return {path.relative_to(top).as_posix() for path in real if path.is_relative_to(top)}
