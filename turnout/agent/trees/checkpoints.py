"""A working tree as it was, with its index and HEAD, and the way back there."""

from __future__ import annotations

import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from turnout.agent.trees.files import locked, our_own, remove, set_modes
from turnout.agent.trees.git_state import GitState
from turnout.agent.trees.ignored import IgnoredFiles, Strays
from turnout.agent.trees.repository import GitCheckout
from turnout.agent.trees.snapshots import Snapshot, SnapshotStore
from turnout.queries.undone import KeptSnapshot, undone_folder
from turnout.queries.worktrees import data_folder, store_of, tree_around
from turnout.schemas.errors import TurnoutError
from turnout.schemas.text import well_formed

_PASSES = 8
"""Putting back a `.gitignore` can bring to light more files that the attempt made."""
_MOST_NAMED = 10


class Restored(NamedTuple):
    has_patch: bool
    not_undone: list[str]
    """A sentence on each kind of thing that is not as it was."""


@contextmanager
def checkpoint(repository: GitCheckout, log: str) -> Iterator[Checkpoint]:
    """It may be the only copy of the user's uncommitted work, so it outlasts a kill."""
    busy = f"Another check is at work in {repository.top}, and each would undo the other's changes."
    for each in (data_folder(), undone_folder()):
        each.mkdir(mode=0o700, parents=True, exist_ok=True)
    with locked(repository.own, busy):
        folder, start = Path(tempfile.mkdtemp(prefix="before-", dir=undone_folder())), None
        with locked(folder, busy):
            try:
                yield (start := Checkpoint(repository, folder, log))
            finally:
                if not (start and start.is_half_restored):
                    for part in (folder / "top", folder / "head", folder):
                        remove(part)


class Checkpoint:
    def __init__(self, repository: GitCheckout, folder: Path, log: str) -> None:
        self.top, self.is_half_restored = (top := repository.top), False
        self._store = SnapshotStore.create(folder / "store", top, repository)
        self._ours = our_own(top, log)
        kept = repository.tracked()
        if tree_around(top):
            store = SnapshotStore(store_of(top), top)
            kept |= store.names("HEAD") | store.followed()
        self._before = before = self._store.take(kept, self._ours)
        self._ignored = IgnoredFiles(top, before.ignored | before.nested, self._ours)
        self._git = GitState(repository, folder / "state", before.nested)
        self._store.set_base(before.tree)
        self._kept = KeptSnapshot(folder, top, self._git.head)
        self._kept.publish()

    def restore(self, patch: Path) -> Restored:
        """What it takes back is first saved as `patch`, if any file had changed."""
        self.is_half_restored = True
        try:
            restored = self._restore(patch)
        except (TurnoutError, OSError) as error:
            way_back = self._kept.way_back()
            raise TurnoutError(f"The attempt could not be undone: {error}. {way_back}") from None
        self.is_half_restored = False
        return restored

    def _restore(self, patch: Path) -> Restored:
        before, store = self._before, self._store
        strays = self._ignored.move_back()
        moved = set(strays.stuck.values())
        spared = {name for name in moved if not self._is_in_the_way(name)}
        now = self._take(spared, moved - spared)
        if changed := now.tree != before.tree:
            store.save_patch(before.tree, now.tree, patch)
        for _ in range(_PASSES):
            if (now.tree, now.folders) == (before.tree, before.folders) or not self._put_back(now):
                break
            now = self._take(spared)
        if now.tree != before.tree:
            raise TurnoutError("files keep changing")
        set_modes(store.top, before.files)
        pruned = self._git.restore()
        return Restored(changed, self._not_undone(now, strays, spared, pruned))

    def _not_undone(
        self, now: Snapshot, strays: Strays, spared: Collection[str], pruned: list[str]
    ) -> list[str]:
        nested = self._before.nested
        stuck = [
            f"{old} (now {new}{'' if new in spared else ', in the patch'})"
            for old, new in strays.stuck.items()
        ]
        kinds = {
            "Ignored files were moved, and could not be moved back": stuck,
            "Ignored files are gone, or were moved and edited (see the patch)": [
                name for name in strays.gone if name not in nested
            ],
            "A nested repository is gone, with its history": [
                name for name in strays.gone if name in nested and not self._works(name)
            ],
            "A new nested repository is left": sorted(now.nested - nested),
            "The staged version is lost, so `git add` again": pruned,
        }
        return [f"{what}: {_listed(names)}." for what, names in kinds.items() if names]

    def _works(self, nested: str) -> bool:
        """A submodule's link is put back, but what it leads to may be gone."""
        with suppress(OSError):
            link = (self.top / nested).read_text(errors="surrogateescape")
            return ((self.top / nested).parent / link.removeprefix("gitdir: ").strip()).is_dir()
        return False

    def _is_in_the_way(self, name: str) -> bool:
        above = map(str, (Path(name), *Path(name).parents))
        return name in self._before.folders or any(each in self._before.files for each in above)

    def _take(self, spared: set[str], wanted: Collection[str] = ()) -> Snapshot:
        """What was ignored at the start is the user's, whatever the rules have come to say."""
        before = self._before
        return self._store.take({*before.files, *wanted}, before.ignored | self._ours | spared)

    def _put_back(self, now: Snapshot) -> bool:
        """False if only folders differ, and those hold ignored files."""
        before, top = self._before, self._store.top
        locked_up = {n: m for n, m in now.folders.items() if m & 0o700 != 0o700}
        set_modes(top, {name: mode | 0o700 for name, mode in locked_up.items()})
        changes = self._store.changes(before.tree, now.tree, renames=False)
        for change in changes:
            if change.kind != "deleted":
                (top / change.path).unlink(missing_ok=True)
        for name in sorted(now.folders.keys() - before.folders.keys(), reverse=True):
            with suppress(OSError):
                (top / name).rmdir()
        for name in sorted(before.folders.keys() - now.folders.keys()):
            (top / name).mkdir(exist_ok=True)
        self._store.export(before.tree, (c.path for c in changes if c.kind != "added"), top)
        set_modes(top, before.folders)
        return bool(changes)


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return well_formed(", ".join(names[:_MOST_NAMED]) + more)
