"""Reads a task file. Everything that can be checked without a model is checked here."""

from __future__ import annotations

import os
import re
import subprocess
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated

from pydantic import Field

from turnout import InputError
from turnout.agent.checks import CHECK_SECONDS, syntax_error
from turnout.agent.tools.globs import Glob
from turnout.agent.tools.shell_env import in_shell
from turnout.formats import lines
from turnout.policy import Section, Words, parse, validated
from turnout.schemas.errors import Problem
from turnout.trials.repositories import repository_at, tree_of
from turnout.trials.tasks import Task

MAX_BYTES, MAX_TASKS = 4 << 20, 5000
_MOST_PROBLEMS = 20
_Said = Annotated[str, Field(pattern=r"^[^\x00]*[^\s\x00][^\x00]*$")]
_COMMENTED = re.compile(r"[\s-]*(prompt|expect|rubric):\s+[^\s'\"|>\[#].*\s#\S")
_PROGRAM = re.compile(r"\s*(?:(?!PATH=)\w+=[\w./:,-]* +)*([A-Za-z][\w.+-]*)(?:\s|$)(?!\s*\()")


class TaskSection(Section):
    id: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    prompt: _Said
    repo: _Said | None = None
    ref: _Said | None = None
    check: _Said | None = None
    timeout_seconds: Annotated[float, Field(gt=0, le=86_400)] = CHECK_SECONDS
    tests_from: _Said | None = None
    tests: Words = []
    expect: Words = []
    rubric: _Said | None = None


class TaskFileRoot(Section):
    tasks: Annotated[list[TaskSection], Field(min_length=1, max_length=MAX_TASKS)]


class _Mistake(Exception):
    """With the key at fault, and what is wrong."""


def read_tasks(name: str, env: Mapping[str, str]) -> list[Task]:
    text = list(lines(name, max_bytes=MAX_BYTES))
    document = parse("".join(text), name)
    root = validated(document, TaskFileRoot, "`tasks:`, with a list that has a `prompt` in each")
    resolver = _TaskResolver(Path(name).absolute().parent, env)
    tasks, problems, first_lines = [], list[Problem](), dict[str, int | None]()
    for number, section in enumerate(root.tasks):
        try:
            for key in ("prompt", "expect", "rubric"):
                line = document.lines.get(("tasks", number, key), 0)
                if 0 < line <= len(text) and _COMMENTED.match(text[line - 1]):
                    raise _Mistake(key, f"YAML drops what follows the #; put the {key} in quotes")
            tasks.append(task := resolver.task(section, number))
            for mark, what in ((task.key, "task"), (f"id {task.id}", "id")):
                if mark in first_lines:
                    raise _Mistake("", f"this {what} is also on line {first_lines[mark]}")
                first_lines[mark] = document.problem(("tasks", number), "").line
        except _Mistake as mistake:
            key, message = mistake.args
            problems.append(document.problem(("tasks", number, key), message))
            if len(problems) == _MOST_PROBLEMS:
                break
    if problems:
        raise InputError("\n".join(map(str, problems)))
    return tasks


class _TaskResolver:
    def __init__(self, folder: Path, env: Mapping[str, str]) -> None:
        self._folder, self._path = folder, env.get("PATH", os.defpath)
        self._repository, self._tree = cache(repository_at), cache(tree_of)
        self._is_command, self._syntax_error = cache(self._finds), cache(syntax_error)

    def task(self, given: TaskSection, number: int) -> Task:
        graders = [key for key in ("check", "expect", "rubric") if getattr(given, key)]
        if len(graders) != 1:
            has = f"has both {' and '.join(graders[:2])}" if graders else "has no way to be graded"
            raise _Mistake("".join(graders[1:2]), f"this task {has}; give check, expect or rubric")
        for key, needs in (
            ("ref", "repo"),
            ("tests_from", "repo"),
            ("tests_from", "check"),
            ("tests", "tests_from"),
        ):
            if getattr(given, key) and not getattr(given, needs):
                raise _Mistake(key, f"{key} needs {needs}")
        if not all(map(str.strip, given.expect)):
            raise _Mistake("expect", "expect must not be blank")
        if (program := _PROGRAM.match(given.check or "")) and not self._is_command(program[1]):
            raise _Mistake("check", f'there is no command "{program[1]}" on the PATH')
        if given.check and (error := self._syntax_error(given.check)):
            raise _Mistake("check", f"the shell cannot read this check: {error}")
        repo, trees, key = None, {}, "repo"
        try:
            if given.repo:
                repo = self._repository(self._folder / os.path.expanduser(given.repo))
                for key, ref in (("ref", given.ref or "HEAD"), ("tests_from", given.tests_from)):
                    trees[key] = self._tree(repo, ref) if ref else ""
            key = "tests"
            for glob in given.tests:
                Glob(glob, anywhere=True)
        except InputError as error:
            raise _Mistake(key, str(error)) from None
        return Task(
            id=given.id or f"task-{number + 1}",
            prompt=given.prompt.strip(),
            repo=repo,
            tree=trees.get("ref", ""),
            check=given.check,
            timeout_seconds=given.timeout_seconds,
            tests_tree=trees.get("tests_from", ""),
            tests=tuple(given.tests),
            expect=tuple(given.expect),
            rubric=given.rubric,
        )

    def _finds(self, program: str) -> bool:
        """Only the shell knows its own words, such as `cd` and `if`."""
        asking = [*in_shell('command -v "$0"'), program]
        return not subprocess.run(asking, env={"PATH": self._path}, capture_output=True).returncode
