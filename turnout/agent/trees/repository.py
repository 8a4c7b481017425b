"""A user's git repository, by paths that were found before any model could change them."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from turnout.agent.tools.git import GitFailed, git
from turnout.schemas.errors import InputError


class GitCheckout(NamedTuple):
    top: Path
    own: Path
    """The git folder with this working tree's HEAD and index."""
    shared: Path

    @classmethod
    def around(cls, folder: str | None, purpose: str) -> GitCheckout:
        if folder is None:
            raise InputError(f"{purpose} needs a session with a workspace.")
        here = Path(folder)

        def path(option: str) -> Path:
            said = os.fsdecode(git(here, "rev-parse", option)).removesuffix("\n")
            return Path(os.path.realpath(here / said))

        try:
            found = cls(path("--show-toplevel"), path("--git-dir"), path("--git-common-dir"))
        except GitFailed as error:
            why = ". `git init` makes one." if "not a git repo" in str(error) else f": {error}"
            raise InputError(
                f"{purpose} needs a git repository, and {folder} is not in one{why}"
            ) from None
        if here != found.top and git(here, "check-ignore", ".", may_say_no=True):
            raise InputError(f"{purpose} cannot follow changes in {folder}, which git ignores.")
        return found

    def git(self, *arguments: str, may_say_no: bool = False) -> str:
        return os.fsdecode(self.run(*arguments, may_say_no=may_say_no)).removesuffix("\n")

    def run(self, *arguments: str, stdin: bytes = b"", may_say_no: bool = False) -> bytes:
        env = {"GIT_DIR": str(self.own), "GIT_WORK_TREE": str(self.top)}
        return git(self.top, *arguments, stdin=stdin, env=env, may_say_no=may_say_no)

    def commit(self, name: str = "HEAD") -> str:
        """Empty before the first one."""
        return self.git("rev-parse", "--quiet", "--verify", name, may_say_no=True)

    def branch(self) -> str:
        """Empty if HEAD is detached."""
        return self.git("symbolic-ref", "--quiet", "HEAD", may_say_no=True)

    def tracked(self) -> set[str]:
        return set(self.git("ls-files", "-z", "--recurse-submodules").split("\0")) - {""}

    def ignore_rules(self) -> bytes:
        """Those that are in no `.gitignore`."""
        own = self.git("config", "--path", "core.excludesFile", may_say_no=True)
        rules = []
        for path in (self.top / own, self.shared / "info" / "exclude"):
            with suppress(OSError):
                rules.append(path.read_bytes())
        return b"\n".join(rules)

    def index_files(self) -> list[Path]:
        return [*self.own.glob("index"), *self.own.glob("sharedindex.*")]
