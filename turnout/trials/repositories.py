"""Reads the user's repository, and never writes to it."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from turnout import InputError
from turnout.agent.tools.git import GitFailed, git
from turnout.agent.trees.repository import GitCheckout
from turnout.schemas.text import excerpt
from turnout.trials.tasks import Repository

# Either would have git keep part of our own index in the user's repository, or leave files out.
_OWN_INDEX = {"GIT_CONFIG_PARAMETERS": "'core.splitIndex=false' 'core.sparseCheckout=false'"}


def repository_at(folder: Path) -> Repository:
    if not os.path.isdir(folder):
        raise InputError(f"there is no folder {folder}")
    here = folder.resolve()
    checkout = GitCheckout.around(str(here), "A task")
    return Repository(checkout.top, checkout.shared, "/".join(here.relative_to(checkout.top).parts))


def tree_of(repo: Repository, ref: str) -> str:
    with suppress(GitFailed):
        if ref.isprintable() and not ref.startswith("-"):
            tree = git(repo.top, "rev-parse", "--verify", f"{ref}^{{tree}}").decode().strip()
            if repo.prefix and not git(repo.top, "ls-tree", tree, "--", repo.prefix):
                raise InputError(f'"{excerpt(ref, 60)}" has no folder {repo.prefix}')
            return tree
    raise InputError(f'{repo.top} has no commit "{excerpt(ref, 60)}"')


def export(
    repo: Repository, tree: str, into: Path, wanted: Callable[[str], bool] = lambda _: True
) -> None:
    """Writes the tree's files. `git archive` would leave out those marked `export-ignore`."""
    with tempfile.TemporaryDirectory(dir=into.parent) as folder:
        env = _OWN_INDEX | {"GIT_INDEX_FILE": os.path.join(folder, "index")}
        env |= {"GIT_DIR": str(repo.git_dir), "GIT_WORK_TREE": str(into)}
        git(into, "read-tree", tree, env=env)
        names = git(into, "ls-files", "-z", env=env).split(b"\0")
        listed = b"\0".join(name for name in names if name and wanted(os.fsdecode(name)))
        git(into, "checkout-index", "--force", "-z", "--stdin", stdin=listed, env=env)


def text_at(repo: Repository, tree: str, path: str) -> str:
    """Empty if the tree has no such file."""
    with suppress(GitFailed):
        return git(repo.top, "cat-file", "blob", f"{tree}:{path}").decode(errors="replace")
    return ""


def environments(repo: Repository) -> list[Path]:
    """Installed dependencies, which tests need and git does not have."""
    beside = (each for folder in {repo.top, repo.top / repo.prefix} for each in folder.glob("*"))
    return [e for e in beside if e.name == "node_modules" or os.path.isfile(e / "pyvenv.cfg")]


def contents(repo: Repository) -> list[Path]:
    """The paths that hold its history, and its files in any worktree, without its environments."""
    spared = environments(repo)

    def beneath(folder: Path) -> list[Path]:
        found = []
        for each in folder.iterdir():
            if any(each in other.parents for other in spared):
                found += beneath(each)
            elif each not in spared and not each.is_symlink():
                found.append(each)
        return found

    listed = os.fsdecode(git(repo.top, "worktree", "list", "--porcelain")).split("\n")
    tops = (
        Path(line.partition(" ")[2]).resolve() for line in listed if line.startswith("worktree ")
    )
    others = (top for top in tops if top != repo.top and top not in repo.top.parents)
    above = [top for top in repo.top.parents if f"worktree {top}" in listed]
    return [repo.git_dir, *others, *beneath(above[-1] if above else repo.top)]
