"""A task: what a model is asked, where, and how its work is graded."""

from __future__ import annotations

from pathlib import Path

from msgspec import Struct

from turnout.agent.checks import CHECK_SECONDS
from turnout.schemas.digests import digest


class Repository(Struct, frozen=True):
    top: Path
    git_dir: Path
    """The common one, which has the objects."""
    prefix: str
    """The folder within it in which the work is done."""


class Task(Struct, frozen=True, kw_only=True):
    id: str
    prompt: str
    repo: Repository | None = None
    tree: str = ""
    """Git's id for the files that the model is given."""
    check: str | None = None
    timeout_seconds: float = CHECK_SECONDS
    tests_tree: str = ""
    """The same for the files from which the tests are taken, if they are protected."""
    tests: tuple[str, ...] = ()
    expect: tuple[str, ...] = ()
    rubric: str | None = None

    @property
    def has_files(self) -> bool:
        return bool(self.repo or self.check)

    @property
    def work_key(self) -> str:
        """The same wherever the task stands in its file, and whatever else is there."""
        place = self.tree, self.repo and self.repo.prefix
        return digest(self.prompt, place, self.check, self.tests_tree, self.tests, not self.rubric)

    @property
    def key(self) -> str:
        return digest(self.work_key, self.expect, self.rubric)
