"""Lists the files under a folder that are worth showing a model, and safe to."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from turnout.agent.tools.git import tracks
from turnout.schemas.errors import InputError
from turnout.schemas.paths import is_private, locate

PRIVATE, GENERATED = "may hold secrets", "generated or vendored"
_GENERATED = frozenset(
    ".git .hg .svn node_modules vendor htmlcov venv __pycache__ "
    ".tox .eggs .next .nuxt .svelte-kit .turbo .cache .yarn .pnpm-store .gradle .terraform "
    ".pytest_cache .mypy_cache .ruff_cache .hypothesis .ipynb_checkpoints".split()
)
_GENERATED_UNLESS_TRACKED = frozenset("build dist out target coverage".split())
_NEVER_SOURCE = (".git", "__pycache__")
_MOST_SCANNED = 20_000


def is_generated(folder: Path) -> bool:
    if folder.name in _GENERATED_UNLESS_TRACKED:
        return not tracks(folder)
    return is_always_generated(folder.name)


def is_always_generated(name: str) -> bool:
    return name in _GENERATED or name.startswith(".venv")


def excluded(name: str) -> str | None:
    """Why a file of this name, or relative path, is passed over."""
    if is_private(name):
        return PRIVATE
    return "a lock file" if name.endswith((".lock", "-lock.json", "-lock.yaml")) else None


class LinkedSecrets:
    """What links with private names lead to: with `.env` linked to `dev.txt`, that file.

    The links are looked for among the 20,000 entries nearest the root, outside generated folders.
    """

    def __init__(self, root: Path) -> None:
        self._targets: set[Path] = set()
        for entry in islice(_nearest_first(root), _MOST_SCANNED):
            with suppress(InputError, OSError):
                if entry.is_symlink() and is_private(os.path.relpath(entry.path, root)):
                    self._targets.add(locate(entry.path, root).real)
        self._targets.discard(root)

    def __contains__(self, real: Path) -> bool:
        return any(map(real.is_relative_to, self._targets))


def _nearest_first(root: Path) -> Iterator[os.DirEntry[str]]:
    folders = deque([str(root)])
    while folders:
        with suppress(OSError), os.scandir(folders.popleft()) as entries:
            for entry in entries:
                yield entry
                if entry.is_dir(follow_symlinks=False) and not is_always_generated(entry.name):
                    folders.append(entry.path)


def walk(
    top: Path,
    root: Path,
    linked: LinkedSecrets,
    asked_for: Collection[str] = (),
    left_out: Callable[[Path, str], object] = lambda path, why: None,
    *,
    all_tracked: bool = False,
) -> Iterator[Path]:
    """In order. A link is followed only to a file, and only if that is inside `root`.

    `top` has no link in it. A generated folder or a lock file is taken if its name is `asked_for`.
    With `all_tracked`, so is a vendored folder in which git tracks files.
    """
    for folder, folders, files in os.walk(top):
        for name in sorted(folders):
            why = _against_folder(path := Path(folder, name), name in asked_for)
            if why == GENERATED and all_tracked and name not in _NEVER_SOURCE and tracks(path):
                continue
            if why:
                folders.remove(name)
                left_out(path, why)
        folders.sort()
        for name in sorted(files):
            if why := _against_file(path := Path(folder, name), root, name in asked_for, linked):
                left_out(path, why)
            else:
                yield path


def _against_folder(path: Path, asked_for: bool) -> str | None:
    if is_private(path.name):
        return PRIVATE
    if os.path.islink(path):
        return "a link"
    # A repository's own folder holds its remotes' passwords.
    return GENERATED if (not asked_for or path.name == ".git") and is_generated(path) else None


def _against_file(path: Path, root: Path, asked_for: bool, linked: LinkedSecrets) -> str | None:
    name = str(path).removeprefix(str(root))
    if (why := excluded(name)) and (why == PRIVATE or not asked_for):
        return why
    try:
        found = locate(path, root) if os.path.islink(path) else None
        if (found.private or found.real in linked) if found else path in linked:
            return PRIVATE
    except InputError:
        return "not a file inside the root"
    return None if os.path.isfile(path) else "not a file inside the root"
