"""Brings a worktree's changes into the checkout's working files: all of them, or none."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from turnout.adapters.scratch import scratch_folder
from turnout.agent.tools.git import GitFailed, git
from turnout.agent.trees.snapshots import FileChange, SnapshotStore
from turnout.schemas.errors import TurnoutError
from turnout.schemas.saving import save


class MergeConflict(TurnoutError):
    """The user and the writer changed the same thing, so nothing was applied."""

    def __init__(self, paths: list[str]) -> None:
        listed = "".join(f"\n  {path}" for path in paths)
        super().__init__(f"Nothing was applied, because your own changes conflict in:{listed}")
        self.paths = paths


class _Version(NamedTuple):
    data: bytes
    """For a link, where it leads."""
    is_link: bool = False
    is_executable: bool = False


class _Clash(Exception):
    pass


def merge(store: SnapshotStore, base: str, new: str, checkout: Path) -> list[FileChange]:
    """Doing it again changes nothing more, so it can be finished after a kill."""
    changes = store.changes(base, new)
    plan: dict[str, _Version | None] = {}
    conflicts: list[str] = []
    with scratch_folder() as scratch:
        store.export(base, (c.old_path for c in changes if c.kind != "added"), scratch / "base")
        store.export(new, (c.path for c in changes if c.kind != "deleted"), scratch / "new")
        for change in changes:
            try:
                plan |= _planned(change, checkout, scratch)
            except _Clash:
                conflicts += {change.old_path, change.path}
    conflicts += [name for name in plan if plan[name] and _is_blocked(checkout, name, plan)]
    if conflicts:
        raise MergeConflict(sorted(set(conflicts)))
    _carry_out(checkout, plan)
    return changes


def _planned(change: FileChange, checkout: Path, scratch: Path) -> dict[str, _Version | None]:
    base, theirs = _read(scratch / "base", change.old_path), _read(scratch / "new", change.path)
    ours, there = _read(checkout, change.old_path), _read(checkout, change.path)
    if change.kind != "renamed":
        return {change.path: _merged(base, ours, theirs, scratch)}
    # The user may have made the same move.
    merged = _merged(base, ours or there, theirs, scratch)
    if merged is None or (ours and there not in (None, merged)):
        raise _Clash
    return {change.old_path: None, change.path: merged}


def _merged(
    base: _Version | None, ours: _Version | None, theirs: _Version | None, scratch: Path
) -> _Version | None:
    if ours in (base, theirs):
        return theirs
    if theirs == base:
        return ours
    if not (base and ours and theirs) or base.is_link or ours.is_link or theirs.is_link:
        raise _Clash
    runs = (ours if theirs.is_executable == base.is_executable else theirs).is_executable
    if base.data in (ours.data, theirs.data) or ours.data == theirs.data:
        return _Version(theirs.data if ours.data == base.data else ours.data, False, runs)
    for name, version in zip("123", (ours, base, theirs), strict=True):
        (scratch / name).write_bytes(version.data)
    try:
        git(scratch, "merge-file", "--quiet", *"123")
    except GitFailed:
        raise _Clash from None
    return _Version((scratch / "1").read_bytes(), False, runs)


def _above(name: str) -> Iterator[str]:
    return map(str, PurePosixPath(name).parents[:-1])


def _read(top: Path, name: str) -> _Version | None:
    path = top / name
    if any((top / folder).is_symlink() for folder in _above(name)):
        return None
    if path.is_symlink():
        return _Version(os.fsencode(os.readlink(path)), is_link=True)
    if not path.is_file():
        return None
    return _Version(path.read_bytes(), False, bool(path.stat().st_mode & stat.S_IXUSR))


def _is_blocked(top: Path, name: str, plan: dict[str, _Version | None]) -> bool:
    """By a file where it needs a folder, or by a folder with something that is to stay."""
    in_the_way = [folder for folder in _above(name) if _read(top, folder)]
    if not in_the_way and _read(top, name) is None and (top / name).is_dir():
        inside = (path.relative_to(top).as_posix() for path in (top / name).rglob("*"))
        in_the_way = [each for each in inside if _read(top, each)]
    return any(plan.get(each, True) is not None for each in in_the_way)


def _carry_out(top: Path, plan: dict[str, _Version | None]) -> None:
    before = {name: _read(top, name) for name in plan}
    due = [name for name in plan if plan[name] != before[name]]
    written = [name for name in due if plan[name]]
    parents = {*written, *(folder for name in written for folder in _above(name))}

    def order(name: str) -> int:
        """A file goes only once its new copy is there, unless it is in that copy's way."""
        return 1 if plan[name] else 0 if parents & {name, *_above(name)} else 2

    begun = []
    try:
        for name in sorted(due, key=order):
            begun.append(name)
            _put(top, name, plan[name])
    except BaseException as error:
        for name in reversed(begun):
            if _read(top, name) != before[name]:
                _put(top, name, before[name])
        if isinstance(error, OSError):
            problem = f"{begun[-1]} cannot be written ({error.strerror})"
            raise TurnoutError(f"Nothing was applied, because {problem}.") from None
        raise


def _put(top: Path, name: str, version: _Version | None) -> None:
    path = top / name
    if version is None or version.is_link or path.is_symlink():
        with suppress(FileNotFoundError, IsADirectoryError):
            path.unlink()
    if version is None:
        with suppress(OSError):  # At the first folder that is not empty.
            for folder in _above(name):
                (top / folder).rmdir()
        return
    for empty, _, _ in os.walk(path, topdown=False):
        os.rmdir(empty)
    if version.is_link:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.symlink_to(os.fsdecode(version.data))
        return
    save(path, version.data)
    mode = stat.S_IMODE(path.stat().st_mode)
    if bool(mode & stat.S_IXUSR) != version.is_executable:
        path.chmod(mode | (mode & 0o444) >> 2 if version.is_executable else mode & ~0o111)
