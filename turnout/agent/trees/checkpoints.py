"""A working tree as it was, with its index and HEAD, and the way back there."""

from __future__ import annotations

import os
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from turnout.adapters.scratch import scratch_folder
from turnout.agent.trees.files import locked, our_own, remove, set_modes
from turnout.agent.trees.repository import GitCheckout
from turnout.agent.trees.snapshots import Snapshot, SnapshotStore
from turnout.queries.worktrees import data_folder, store_of, tree_around
from turnout.schemas.errors import TurnoutError

# With these, a merge or a rebase that the user was in the middle of can still be finished.
_STATE = ("index", "sharedindex.*", "*_HEAD", "MERGE_*", "AUTO_MERGE", "rebase-*", "sequencer")
_PASSES = 8
"""Putting back a `.gitignore` can bring to light more files that the attempt made."""


@contextmanager
def checkpoint(repository: GitCheckout, log: str) -> Iterator[Checkpoint]:
    busy = f"Another check is at work in {repository.top}, and each would undo the other's changes."
    data_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    # Not in the temporary folder, which may be in memory and too small for a repository.
    with locked(repository.own, busy), scratch_folder(data_folder()) as folder:
        yield Checkpoint(repository, folder, log)


class Checkpoint:
    def __init__(self, repository: GitCheckout, folder: Path, log: str) -> None:
        self._repository, self._saved, top = repository, folder / "state", repository.top
        self._store = SnapshotStore.create(folder / "store", top, repository)
        self._ours = our_own(top, log)
        kept = repository.tracked()
        if tree_around(top):
            kept |= SnapshotStore(store_of(top), top).names("HEAD")
        self._before = self._store.take(kept, self._ours)
        self._branch, self._commit = repository.branch(), repository.commit()
        self._branches = repository.git("for-each-ref", "--format=%(refname)", "refs/heads").split()
        self._saved.mkdir()
        _copy_state(repository.own, self._saved)

    def restore(self, patch: Path) -> bool:
        """What it takes back is first saved as `patch`. False if no file had changed."""
        patch.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            return self._restore(patch)
        except (TurnoutError, OSError) as error:
            # This may be the only copy of the user's uncommitted work.
            self._store.set_base(self._before.tree)
            kept = self._store.folder.rename(patch.with_suffix(".git"))
            command = ["git", f"--git-dir={kept}", f"--work-tree={self._store.top}", "checkout"]
            raise TurnoutError(
                f"The attempt could not be undone: {error}. Your files as they were are kept, "
                f"and this brings them back:\n  {shlex.join([*command, 'HEAD', '--', ':/'])}"
            ) from None

    def _restore(self, patch: Path) -> bool:
        before, store = self._before, self._store
        now = self._take()
        if changed := now.tree != before.tree:
            store.save_patch(before.tree, now.tree, patch)
        for _ in range(_PASSES):
            if (now.tree, now.folders) == (before.tree, before.folders) or not self._put_back(now):
                break
            now = self._take()
        if now.tree != before.tree:
            raise TurnoutError("files keep changing")
        set_modes(store.top, before.files)
        self._restore_git()
        return changed

    def _take(self) -> Snapshot:
        """What was ignored at the start is the user's, whatever the rules have come to say."""
        return self._store.take(self._before.files, self._before.ignored | self._ours)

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

    def _restore_git(self) -> None:
        """Other branches, tags and the stash stay, since other worktrees may have changed them."""
        git, left_on = self._repository.git, self._repository.branch()
        target, why = self._branch or "HEAD", ("-m", "turnout: undo an attempt")
        if self._branch and left_on != self._branch:
            git("symbolic-ref", *why, "HEAD", self._branch)
        if self._repository.commit() != self._commit or (left_on and not self._branch):
            moved = (target, self._commit) if self._commit else ("-d", target)
            git("update-ref", *why, "--no-deref", *moved)
        if left_on and left_on not in (self._branch, *self._branches):
            git("update-ref", "-d", left_on)
        _copy_state(self._saved, self._repository.own)


def _copy_state(source: Path, target: Path) -> None:
    for name in {
        path.name for top in (source, target) for each in _STATE for path in top.glob(each)
    }:
        if (source / name).is_file():
            # By renaming, which is whole, and does not write through a link.
            remove(draft := target / "turnout-draft")
            shutil.copy2(source / name, draft)
            os.replace(draft, target / name)
            continue
        remove(target / name)
        if (source / name).is_dir():
            shutil.copytree(source / name, target / name, symlinks=True)
