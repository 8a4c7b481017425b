"""One worktree on disk: making it, seeing what changed in it, and removing it."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from turnout.agent.tools.git import GitFailed
from turnout.agent.trees.files import locked, our_own, remove, set_modes
from turnout.agent.trees.repository import GitCheckout
from turnout.agent.trees.snapshots import SnapshotStore
from turnout.queries.worktrees import TreeRecord, store_of


class TreeCopy:
    def __init__(self, record: TreeRecord) -> None:
        self.record, self.top = record, record.top
        self.store = SnapshotStore(store_of(self.top), self.top)

    @property
    def repository(self) -> GitCheckout | None:
        """By the log's word. The tree's `.git` file says whatever the writer made it say."""
        if self.record.origin is None:
            return None
        shared = Path(self.record.origin.repository)
        return GitCheckout(self.top, shared / "worktrees" / self.record.id, shared)

    @property
    def is_whole(self) -> bool:
        return self.record.state == "open" and self.top.is_dir() and bool(self.store.base())

    @contextmanager
    def held(self) -> Iterator[None]:
        self.top.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = self.top.with_suffix(".lock")
        busy = f"A writer is still running in {self.record.id}. Let it end, or stop it first."
        with locked(lock, busy):
            try:
                self.mend_link()
                yield
            finally:
                self.mend_link()
                lock.unlink(missing_ok=True)

    def make(self, source: GitCheckout, log: str) -> None:
        """The same HEAD, index and files, so `git status` says there what it says here."""
        self.remove()
        store = SnapshotStore.create(self.store.folder, source.top, source)
        carried = store.take(source.tracked(), our_own(source.top, log))
        source.git("worktree", "add", "--force", "--detach", "--no-checkout", str(self.top), "HEAD")
        for index in source.index_files():
            shutil.copy2(index, source.shared / "worktrees" / self.record.id)
        for folder in carried.folders:
            (self.top / folder).mkdir()
        store.export(carried.tree, carried.files, self.top)
        set_modes(self.top, carried.files)
        store.set_base(carried.tree)

    def work_in(self, workspace: str) -> None:
        (self.store.folder / "workspace").write_bytes(os.fsencode(workspace))

    def follow(self, edited: Iterable[str]) -> None:
        """What the writer had git track, or wrote with a file tool, is work even if ignored."""
        names = set[str]()
        with suppress(FileNotFoundError):
            workspace = os.fsdecode((self.store.folder / "workspace").read_bytes())
            names |= {os.path.relpath(os.path.join(workspace, each), self.top) for each in edited}
        if repository := self.repository:
            with suppress(GitFailed):  # The checkout may be gone.
                names |= repository.tracked()
        self.store.follow(names - self.store.names(self.store.base()))

    def span(self) -> tuple[str, str]:
        """The snapshots of what was carried in, and of what is there now."""
        base = self.store.base()
        return base, self.store.take(self.store.names(base) | self.store.followed()).tree

    def remove(self) -> None:
        # First, so that what a kill leaves is never taken for a tree whose files were deleted.
        remove(self.store.folder / "refs")
        if repository := self.repository:
            remove(repository.own)
            with suppress(OSError):
                repository.own.parent.rmdir()
        remove(self.top)
        remove(self.store.folder)

    def mend_link(self) -> None:
        """For the git of whoever goes there next: the user, or an agent CLI."""
        if (repository := self.repository) and self.top.is_dir():
            remove(self.top / ".git")
            (self.top / ".git").write_bytes(b"gitdir: %s\n" % os.fsencode(repository.own))
