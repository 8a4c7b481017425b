"""What a branch has changed since it left its base, file by file."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path
from typing import NamedTuple

from turnout.agent.tools.git import GitFailed, git
from turnout.schemas.advice import option
from turnout.schemas.errors import InputError
from turnout.schemas.text import count, excerpt

_FLAGS = "--no-ext-diff --no-textconv --no-color --no-prefix --find-renames --submodule=short"
_UNTRACKED = ("ls-files", "--others", "--exclude-standard", "-z")
_RENAME = re.compile(rb"(?m)^rename (?:from|to) (.*)$")


class Patch(NamedTuple):
    paths: tuple[str, ...]
    """The file's name, after its old one if it was renamed."""
    data: bytes


class BranchDiff(NamedTuple):
    patches: list[Patch]
    untracked: list[str]
    notices: list[str]


def branch_diff(root: Path, base: str) -> BranchDiff:
    """Up to the working tree, or for a range `A..B` up to B. What only the base did is left out."""
    try:
        return _branch_diff(root, base)
    except GitFailed as error:
        raise InputError(f"{error}; name files with {option('--file', 'files')}") from None


def _branch_diff(root: Path, base: str) -> BranchDiff:
    start, *end = re.split(r"\.{2,3}", base, maxsplit=1)
    if not base.isprintable() or any(each.startswith("-") for each in (start, *end)):
        raise InputError(f'"{excerpt(base, 40)}" is not a git revision')
    start, end, notices = start or "HEAD", [each or "HEAD" for each in end], []
    try:
        start = git(root, "merge-base", start, *(end or ["HEAD"])).decode().strip()
    except InputError:
        # If the base is no revision at all, the diff fails too, and says so better.
        notices.append(
            f"{start} shares no commit with this branch, as may happen in a shallow clone, so the "
            "diff may hold changes that are not the branch's own."
        )
    output = git(root, "diff", *_FLAGS.split(), "--relative", start, *end, "--")
    pieces = re.split(rb"(?m)^(?=diff --git )", output)[1:]
    new = b"" if end else git(root, *_UNTRACKED)
    untracked = [os.fsdecode(name) for name in new.split(b"\0") if name]
    if outside := _changed_outside(root, start, end):
        notices.append(
            f"The diff leaves out {count(outside, 'changed file')} outside {root}. For the whole "
            "branch, run it from the top of the repository, or give that as --root."
        )
    return BranchDiff([Patch(_paths(piece), piece) for piece in pieces], untracked, notices)


def _changed_outside(root: Path, start: str, end: list[str]) -> int:
    if not git(root, "rev-parse", "--show-prefix").strip():
        return 0
    elsewhere = ("--", ":/", ":(exclude).")
    names = git(root, "diff", "--name-only", "--no-relative", "-z", start, *end, *elsewhere)
    return (names + (b"" if end else git(root, *_UNTRACKED, *elsewhere))).count(b"\0")


def as_new_file(path: str, text: str) -> str:
    """The patch that git would show once the file was added."""
    lines = text.removesuffix("\n").split("\n") if text else []
    head = f"diff --git {path} {path}\nnew file\n--- /dev/null\n+++ {path}\n"
    return f"{head}@@ -0,0 +1,{len(lines)} @@\n" + "".join(f"+{line}\n" for line in lines)


def _paths(piece: bytes) -> tuple[str, ...]:
    twice = piece.partition(b"\n")[0].removeprefix(b"diff --git ")
    return tuple(map(_unquoted, _RENAME.findall(piece) or [twice[: len(twice) // 2]]))


def _unquoted(name: bytes) -> str:
    if name.startswith(b'"'):
        name = codecs.decode(name[1:-1], "unicode_escape").encode("latin-1")
    return name.decode(errors="replace")
