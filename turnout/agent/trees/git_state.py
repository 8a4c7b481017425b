"""A checkout's index, HEAD and links to its submodules as they were, and the way back there."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from turnout.agent.tools.git import GitFailed
from turnout.agent.trees.files import remove
from turnout.agent.trees.repository import GitCheckout

# With these, a merge or a rebase that the user was in the middle of can still be finished.
_STATE = ("index", "sharedindex.*", "*_HEAD", "MERGE_*", "AUTO_MERGE", "rebase-*", "sequencer")


class GitState:
    def __init__(self, repository: GitCheckout, folder: Path, nested: Iterable[str]) -> None:
        self._repository, self._saved = repository, folder
        self._branch, self._commit = repository.branch(), repository.commit()
        self._branches = repository.git("for-each-ref", "--format=%(refname)", "refs/heads").split()
        links = (repository.top / name for name in nested)
        self._links = {path: path.read_bytes() for path in links if path.is_file()}
        self._submodules = self._submodule_settings()
        folder.mkdir()
        _copy_state(repository.own, folder)
        # Only the index refers to these, so `git gc` may prune them once it has changed.
        self._staged, self._pack = self._staged_blobs(), b""
        if self._staged:
            with suppress(GitFailed):
                self._pack = repository.run("pack-objects", "--stdout", stdin=_lines(self._staged))

    @property
    def head(self) -> str:
        branch = self._branch.removeprefix("refs/heads/")
        return f"{self._commit[:12] or 'unborn'}, {f'on {branch}' if branch else 'detached'}"

    def restore(self) -> list[str]:
        """Returns the files whose staged version is lost.

        Other branches, tags and the stash stay, since other worktrees may have changed them.
        """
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
        self._restore_submodules()
        if self._pack and self._pruned():
            self._repository.run("unpack-objects", "-q", stdin=self._pack)
        return self._pruned()

    def _restore_submodules(self) -> None:
        for path, link in self._links.items():
            if path.parent.is_dir() and not os.path.lexists(path):
                path.write_bytes(link)
        now = self._submodule_settings() if self._submodules else {}
        for key, value in self._submodules.items():
            if key not in now:
                self._repository.git("config", "--local", key, value)

    def _submodule_settings(self) -> dict[str, str]:
        asked = ("config", "--local", "-z", "--get-regexp", r"^submodule\.")
        entries = self._repository.git(*asked, may_say_no=True).split("\0")
        return dict(entry.split("\n", 1) for entry in entries if "\n" in entry)

    def _staged_blobs(self) -> dict[str, str]:
        """A path for each that HEAD does not have."""
        git, staged = self._repository.git, {}
        for entry in filter(None, git("ls-files", "-z", "--stage").split("\0")):
            about, name = entry.split("\t", 1)
            if not about.startswith("160000"):
                staged[about.split()[1]] = name
        listed = git("ls-tree", "-r", "-z", self._commit) if self._commit else ""
        for entry in filter(None, listed.split("\0")):
            staged.pop(entry.split(None, 3)[2], None)
        return staged

    def _pruned(self) -> list[str]:
        if not self._staged:
            return []
        said = self._repository.run("cat-file", "--batch-check", stdin=_lines(self._staged))
        lines = map(str.split, said.decode().splitlines())
        return sorted(self._staged[words[0]] for words in lines if words[1] == "missing")


def _lines(names: Iterable[str]) -> bytes:
    return "".join(f"{name}\n" for name in names).encode()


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
