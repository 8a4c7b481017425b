"""The folder in which one attempt works.

It is a new repository with one commit. A worktree of the user's own would share its objects, and
with them every later commit.
"""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from turnout import Router
from turnout.adapters.sandbox import Sandbox
from turnout.adapters.scratch import scratch_folder
from turnout.agent.checks import Checked, run_check
from turnout.agent.threads import closed_off_loop, off_loop
from turnout.agent.tools.git import GitFailed, git
from turnout.agent.trees.files import remove
from turnout.trials.protected import ProtectedPaths
from turnout.trials.repositories import contents, environments, export, text_at
from turnout.trials.tasks import Task

_NO_SETTINGS = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
_AUTHOR = ("user.name", "Turnout"), ("user.email", "turnout@localhost")


class Tree:
    """`sandbox` hides what no attempt may read. This adds the task's own repository."""

    def __init__(self, task: Task, home: Path, sandbox: Sandbox | None) -> None:
        self._task, self._home, self._open_sandbox = task, home, sandbox
        self._top = home / (task.repo.top.name if task.repo else "work")
        self.folder = self._top / (task.repo.prefix if task.repo else "")
        self.sandbox = sandbox
        self._top.mkdir()
        self._own_git = Path(tempfile.mkdtemp(dir=home))
        if task.repo is None:
            return
        if sandbox:
            self.sandbox = replace(
                sandbox, hidden=(*sandbox.hidden, *map(str, contents(task.repo)))
            )
        export(task.repo, task.tree, self._top)

    def commit(self) -> None:
        """For the model's own use of git, and with a copy that it cannot reach, for ours."""
        if self._task.repo:
            settings = (("config", *each) for each in (*_AUTHOR, ("gc.auto", "0")))
            commit = ("commit", "--quiet", "--allow-empty", "--message", "Start")
            for step in (("init", "--quiet"), *settings, ("add", "--all", "--force"), commit):
                git(self._top, *step, env=_NO_SETTINGS)
            if self._task.rubric:
                shutil.copytree(self._top / ".git", self._own_git, dirs_exist_ok=True)
            self._lend_environments()

    def changes(self) -> str:
        if not (self._task.repo and self._task.rubric):
            return ""
        env = _NO_SETTINGS | {"GIT_DIR": str(self._own_git), "GIT_WORK_TREE": str(self._top)}
        try:
            for link in self._links():
                remove(link)
            git(self._top, "add", "--all", "--ignore-errors", env=env)
            found = git(self._top, "diff", "--cached", "--no-ext-diff", "HEAD", env=env)
        except GitFailed as error:
            return f"(They could not be read: {error}.)"
        return found.decode(errors="replace")

    async def checked(self, router: Router) -> Checked:
        task = self._task
        if self.folder.resolve() != self.folder or not self.folder.is_dir():
            return Checked(False, "its folder was removed", "")
        if task.tests_tree:
            await off_loop(self._restore_tests)
        # The check runs the model's code, which must not be able to copy the fix either.
        sandbox = self.sandbox if task.tests_tree else self._open_sandbox
        return await run_check(
            router, task.check or "", self.folder, seconds=task.timeout_seconds, sandbox=sandbox
        )

    def _restore_tests(self) -> None:
        """Those that the model added go too, since one new file can switch all the others off."""
        task = self._task
        assert task.repo
        read = partial(text_at, task.repo, task.tests_tree)
        protected = ProtectedPaths(
            task.check or "", task.tests, task.repo.prefix, read
        ).is_protected
        for parent, folders, files in os.walk(self._top):
            folders[:] = [name for name in folders if name != ".git"]
            for path in (Path(parent, name) for name in (*folders, *files)):
                is_way_in = path == self.folder or path in self.folder.parents
                name = path.relative_to(self._top).as_posix()
                if path.name == "__pycache__" or (protected(name) and not is_way_in):
                    remove(path)
        export(task.repo, task.tests_tree, self._top, protected)
        self._lend_environments()

    def _links(self) -> dict[Path, Path]:
        """Only a sandbox keeps a model from writing through them."""
        repo = self._task.repo
        if repo is None or self.sandbox is None:
            return {}
        tracked = git(repo.top, "ls-tree", "-d", "-z", "--name-only", self._task.tree)
        found = {self._top / each.relative_to(repo.top): each for each in environments(repo)}
        return {
            link: target
            for link, target in found.items()
            if os.fsencode(link.name) not in tracked.split(b"\0")
            and link.parent.resolve() == link.parent
        }

    def _lend_environments(self) -> None:
        for link, target in self._links().items():
            remove(link)
            link.symlink_to(target)


@asynccontextmanager
async def fresh_tree(task: Task, within: Path, sandbox: Sandbox | None) -> AsyncIterator[Tree]:
    async with closed_off_loop() as closing:
        yield await off_loop(Tree, task, closing.enter_context(scratch_folder(within)), sandbox)
