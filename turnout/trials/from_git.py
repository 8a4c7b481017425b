"""Finds tasks in a repository's history: commits whose tests fail before them and pass after."""

from __future__ import annotations

import io
import os
import re
import shlex
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace
from ruamel.yaml import YAML
from ruamel.yaml.scalarstring import LiteralScalarString

from turnout import InputError, Router
from turnout.adapters.sandbox import Sandbox, require
from turnout.adapters.scratch import scratch_folder
from turnout.agent.checks import CHECK_SECONDS, Checked
from turnout.agent.threads import off_loop, together
from turnout.agent.tools.git import GitFailed, git
from turnout.schemas.secrets import mask
from turnout.schemas.text import excerpt, printable
from turnout.trials.protected import ProtectedPaths
from turnout.trials.repositories import repository_at, text_at, tree_of
from turnout.trials.tasks import Repository, Task
from turnout.trials.trees import fresh_tree

_TRAILER = re.compile(r"(?im)^(?:[\w-]+-by|change-id|cc): .*\n?")
_DATA = (".txt", ".json", ".yaml", ".yml", ".csv", ".xml", ".md", ".snap", ".golden", ".png")
_CHANGED_TESTS = "{tests}"


class Mined(Struct, kw_only=True):
    """One commit, and what came of trying it."""

    commit: str
    parent: str
    message: str
    check: str = ""
    left_out: str | None = None
    """Why it makes no task."""
    output: str = ""
    """The end of the tests' output, if they failed when they should have passed."""


class Mining(NamedTuple):
    folder: Path
    command: str
    revisions: str = "HEAD"
    tests: tuple[str, ...] = ()
    limit: int = 30
    commits: int = 500
    parallel: int = 2
    timeout_seconds: float = CHECK_SECONDS
    sandbox: Sandbox | None = Sandbox()

    async def run(self, router: Router, on_progress: Callable[[Mined], None]) -> list[Mined]:
        """Newest first, until there are `limit` tasks."""
        if not self.command.strip():
            raise InputError('Give the command that runs the tests, as in --test "pytest -q".')
        if self.sandbox:
            require(self.sandbox)
        repo = await off_loop(repository_at, self.folder)
        commits, tried = await off_loop(lambda: list(self._history(repo))), set[str]()
        waiting, tasks = iter(commits), 0

        async def work(scratch: Path) -> None:
            nonlocal tasks
            for each in waiting:
                if tasks >= self.limit:
                    return
                await self._try(router, repo, each, scratch)
                tried.add(each.commit)
                tasks += not each.left_out
                on_progress(each)

        with scratch_folder() as scratch:
            await together(work(scratch) for _ in range(self.parallel))
        found = [each for each in commits if each.commit in tried]
        spare = [each for each in found if not each.left_out][self.limit :]
        return [each for each in found if each not in spare]

    def _history(self, repo: Repository) -> Iterator[Mined]:
        if self.revisions.startswith("-") or not self.revisions.isprintable():
            raise InputError(f'"{excerpt(self.revisions, 40)}" is not a git revision')
        flags = f"-z --min-parents=1 --max-parents=1 --max-count={self.commits} --encoding=UTF-8"
        asked = (*flags.split(), "--no-show-signature", "--format=%H %P%n%B", self.revisions)
        try:
            listed = git(self.folder, "log", *asked, "--", *["."] * bool(repo.prefix))
        except GitFailed as error:
            raise InputError(f"The history of {repo.top} could not be read: {error}") from None
        for entry in filter(None, listed.decode(errors="replace").split("\0")):
            ids, _, message = entry.partition("\n")
            commit, parent = ids.split()
            said = mask(_TRAILER.sub("", message.replace("\r\n", "\n"))).strip()
            yield Mined(commit=commit, parent=parent, message=said)

    async def _try(self, router: Router, repo: Repository, mined: Mined, scratch: Path) -> None:
        async def checked(task: Task) -> Checked:
            async with fresh_tree(task, scratch, self.sandbox) as tree:
                await off_loop(tree.commit)
                return await tree.checked(router)

        try:
            task = await off_loop(self._task, repo, mined)
            if not (after := await checked(replace(task, tree=task.tests_tree))).passed:
                mined.output = f"{after.how}\n{after.output}".strip()
                mined.left_out = "its tests do not pass after it"
            elif (before := await checked(task)).passed:
                mined.left_out = "its tests already pass before it"
            elif before.is_broken:
                mined.left_out = "its tests hang or cannot be run before it"
        except InputError as error:
            mined.left_out = str(error)

    def _task(self, repo: Repository, mined: Mined) -> Task:
        paths = ProtectedPaths(
            self.command, self.tests, repo.prefix, partial(text_at, repo, mined.commit)
        )

        def changed(*only: str) -> list[str]:
            flags = ("-r", "-z", "--name-only", "--no-renames", *only)
            names = git(repo.top, "diff-tree", *flags, mined.parent, mined.commit).split(b"\0")
            return [os.fsdecode(name) for name in names if name]

        tests = [name for name in changed("--diff-filter=d") if paths.is_test(name)]
        if not tests:
            raise InputError("it changes no test")
        sources = [name for name in changed() if not paths.is_protected(name)]
        if not sources:
            raise InputError("it changes only tests")
        if not mined.message:
            raise InputError("it has no message")
        # Tests are in the language of the code that they test, and their data is not.
        kinds = {os.path.splitext(name)[1] for name in sources}
        code = [name for name in tests if os.path.splitext(name)[1] in kinds]
        code = code or [name for name in tests if not name.endswith(_DATA)]
        named = (os.path.relpath(name, repo.prefix or ".") for name in code)
        given = shlex.join(f"./{name}" if name.startswith("-") else name for name in named)
        mined.check = self.command.replace(_CHANGED_TESTS, given)
        return Task(
            id=mined.commit,
            prompt=mined.message,
            repo=repo,
            tree=tree_of(repo, mined.parent),
            check=mined.check,
            timeout_seconds=self.timeout_seconds,
            tests_tree=tree_of(repo, mined.commit),
            tests=self.tests,
        )


def task_file(mining: Mining, found: list[Mined], beside: Path | None) -> str:
    """Oldest first. With no folder that the file will be in, the repository's path is whole."""
    folder = os.path.realpath(mining.folder)
    repo = os.path.relpath(folder, os.path.realpath(beside)) if beside else folder
    tasks = []
    for each in reversed(found):
        if not each.left_out:
            in_lines = "\n" in each.message and printable(each.message) == each.message
            task: dict[str, Any] = {
                "id": each.commit[:12],
                "prompt": LiteralScalarString(each.message) if in_lines else each.message,
                "repo": repo,
                "ref": each.parent,
                "check": each.check,
                "tests_from": each.commit,
            }
            task |= {"tests": list(mining.tests)} if mining.tests else {}
            if mining.timeout_seconds != CHECK_SECONDS:
                task["timeout_seconds"] = mining.timeout_seconds
            tasks.append(task)
    page, yaml = io.StringIO(), YAML()
    yaml.width = 1 << 20
    yaml.indent(sequence=4, offset=2)
    yaml.dump({"tasks": tasks}, page)
    return (
        "# Each prompt is a commit's message. Reword any that says too little.\n" + page.getvalue()
    )
