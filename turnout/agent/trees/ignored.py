"""Follows the files that no snapshot holds, so that undoing a rename does not delete them."""

from __future__ import annotations

import os
import stat
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class _FileIdentity(NamedTuple):
    device: int
    inode: int
    written: int | None
    """A deleted file's inode is soon used again, and a rename keeps this. None for a folder."""


class Strays(NamedTuple):
    stuck: dict[str, str]
    """The new name of each that could not be moved back, by its old one."""
    gone: list[str]


class IgnoredFiles:
    def __init__(self, top: Path, roots: Iterable[str], ours: Collection[str]) -> None:
        self._top, self._ours = top, {*ours, ".git"}
        self._before = self._walk(roots)
        self._inside: dict[str, list[str]] = defaultdict(list)
        for name in self._before:
            self._inside[os.path.dirname(name)].append(name)

    def move_back(self) -> Strays:
        """A folder goes as a whole, and what it holds is then looked at again."""
        stuck: dict[str, str] = {}
        moved: set[str] = set()
        while self._before:
            now, count = self._walk(os.listdir(self._top)), len(moved)
            new = {each: name for name, each in now.items() if self._before.get(name) != each}
            stuck, settled = {}, set[str]()
            for name, identity in self._before.items():
                found = new.get(identity)
                if os.path.dirname(name) in settled:
                    settled.add(name)
                elif found and now.get(name) != identity and self._is_same(name, found, now):
                    settled.add(name)
                    if name not in moved and self._move(found, name):
                        moved.add(name)
                    else:
                        stuck[name] = found
            if len(moved) == count:
                return Strays(stuck, self._gone(now, stuck))
        return Strays(stuck, [])

    def _is_same(self, name: str, found: str, now: dict[str, _FileIdentity]) -> bool:
        """A folder's time changes with use, so it is known by a file that it held."""
        if self._before[name].written is not None:
            return True
        inside = ((each, found + each[len(name) :]) for each in self._inside.get(name, ()))
        return any(
            now.get(new) == self._before[old] and self._is_same(old, new, now)
            for old, new in inside
        )

    def _move(self, found: str, name: str) -> bool:
        source, target = self._top / found, self._top / name
        if os.path.lexists(target) or os.path.realpath(target) != str(target):
            return False
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
        except OSError:
            return False
        return True

    def _gone(self, now: Collection[str], stuck: Collection[str]) -> list[str]:
        """Only the topmost. Git packs and prunes its own files, so those do not count."""
        missing = {name for name in self._before if name not in now}
        return sorted(
            name
            for name in missing.difference(stuck)
            if os.path.dirname(name) not in missing and "/.git/" not in name
        )

    def _walk(self, roots: Iterable[str]) -> dict[str, _FileIdentity]:
        """Each folder comes before what it holds. No link is followed."""
        found, names = {}, list(roots)
        while names:
            if (name := names.pop()) in self._ours:
                continue
            with suppress(OSError):
                about = os.lstat(path := f"{self._top}/{name}")
                written = None if stat.S_ISDIR(about.st_mode) else about.st_mtime_ns
                found[name] = _FileIdentity(about.st_dev, about.st_ino, written)
                if written is None:
                    names += (f"{name}/{each}" for each in os.listdir(path))
        return found
