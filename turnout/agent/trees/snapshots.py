"""Snapshots of a folder's files, byte for byte, in a git store of our own.

The user's repository would convert line ends, run filters and stop at submodules, and a writer may
be able to change its settings. Here there are only files, and git says which of them are ignored.
"""

from __future__ import annotations

import os
import shutil
import stat
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple, Self

from msgspec import Struct

from turnout.agent.tools.git import git
from turnout.agent.trees.repository import GitCheckout

_AS_THEY_ARE = "* -text -filter -ident -working-tree-encoding\n"
_KINDS = {"A": "added", "D": "deleted", "R": "renamed"}


class Snapshot(NamedTuple):
    tree: str
    files: dict[str, int]
    """Each one's mode, of which git keeps only one bit."""
    folders: dict[str, int]
    ignored: set[str]
    nested: set[str]
    """The `.git` of each submodule, and of each other repository inside this one."""


class FileChange(Struct, frozen=True):
    kind: str
    """`added`, `deleted`, `renamed` or `changed`."""
    path: str
    """From the top of the repository."""
    old_path: str


class SnapshotStore:
    def __init__(self, folder: Path, top: Path) -> None:
        self.folder, self.top = folder, top

    @classmethod
    def create(cls, folder: Path, top: Path, like: GitCheckout) -> Self:
        (folder / "info").mkdir(parents=True)
        git(folder, "init", "--quiet", "--bare", "--template=", env={"GIT_DIR": str(folder)})
        (folder / "info" / "attributes").write_text(_AS_THEY_ARE)
        (folder / "info" / "exclude").write_bytes(like.ignore_rules())
        return cls(folder, top)

    def take(self, kept: Collection[str], left_out: Collection[str] = ()) -> Snapshot:
        """Files that are `kept` are in it even if they are ignored."""
        found = self._survey(kept, left_out)
        with self._index(keep=True) as index:
            gone = set(_split(self._git("ls-files", "-z", index=index))) - found.files.keys()
            for option, names in (("--force-remove", gone), ("--add", found.files)):
                if names:
                    command = ("update-index", "--remove", option, "-z", "--stdin")
                    self._git(*command, names=names, index=index)
            return found._replace(tree=self._git("write-tree", index=index).decode().strip())

    def set_base(self, tree: str) -> None:
        """As the store's HEAD, so that a plain `git diff` there shows what has changed since."""
        who = ("-c", "user.name=Turnout", "-c", "user.email=turnout@localhost")
        commit = self._git(*who, "commit-tree", "--no-gpg-sign", "-m", "base", tree)
        self._git("update-ref", "HEAD", commit.decode().strip())

    def base(self) -> str:
        """Empty if the store was never finished."""
        if not (self.folder / "refs").is_dir():
            return ""
        command = ("rev-parse", "--quiet", "--verify", "HEAD^{tree}")
        return self._git(*command, may_say_no=True).decode().strip()

    def names(self, tree: str) -> set[str]:
        return set(_split(self._git("ls-tree", "-r", "-z", "--name-only", tree)))

    def followed(self) -> set[str]:
        """Files that count as a writer's work even if they are ignored."""
        with suppress(FileNotFoundError):
            return set(_split((self.folder / "followed").read_bytes()))
        return set()

    def follow(self, names: Iterable[str]) -> None:
        if new := set(names) - self.followed():
            with (self.folder / "followed").open("ab") as file:
                file.write(b"".join(os.fsencode(name) + b"\0" for name in new))

    def changes(self, old: str, new: str, *, renames: bool = True) -> list[FileChange]:
        how = "--find-renames" if renames else "--no-renames"
        fields = iter(_split(self._git("diff-tree", "-r", "-z", "--name-status", how, old, new)))
        found = []
        for status in fields:
            before = next(fields)
            after = next(fields) if status[0] == "R" else before
            found.append(FileChange(_KINDS.get(status[0], "changed"), after, before))
        return found

    def save_patch(self, old: str, new: str, file: Path) -> None:
        file.touch(mode=0o600)
        self._git("diff-tree", "-p", "--binary", "--find-renames", f"--output={file}", old, new)

    def export(self, tree: str, names: Iterable[str], folder: Path) -> None:
        """Whatever is in a file's way is replaced, and no link is followed."""
        folder.mkdir(exist_ok=True)
        there = SnapshotStore(self.folder, folder)
        with self._index(keep=False) as index:
            there._git("read-tree", tree, index=index)
            there._git("checkout-index", "--force", "-z", "--stdin", names=names, index=index)

    def _survey(self, kept: Collection[str], left_out: Collection[str]) -> Snapshot:
        """A level at a time, so that no ignored folder is entered."""
        wanted = {*kept, *(str(up) for name in kept for up in PurePosixPath(name).parents)}
        found, level = Snapshot("", {}, {}, set(), set()), [""]
        while entries := dict(each for folder in level for each in self._entries(folder)):
            level = []
            ignored = self._ignored(entries.keys() - wanted)
            for name, mode in entries.items():
                if name.rpartition("/")[2].casefold() == ".git":
                    found.nested.add(name)
                elif name in ignored or name in left_out:
                    found.ignored.add(name)
                elif stat.S_ISDIR(mode):
                    found.folders[name] = mode
                    level.append(f"{name}/")
                elif stat.S_ISLNK(mode) or (stat.S_ISREG(mode) and self._counts(name, kept)):
                    found.files[name] = mode
        return found

    def _counts(self, name: str, kept: Collection[str]) -> bool:
        """A stray file that cannot be read, such as a container's, is passed over."""
        return name in kept or os.access(self.top / name, os.R_OK)

    def _entries(self, folder: str) -> Iterator[tuple[str, int]]:
        with suppress(PermissionError, FileNotFoundError), os.scandir(self.top / folder) as entries:
            for entry in entries:
                if folder or entry.name.casefold() != ".git":
                    with suppress(FileNotFoundError):
                        yield folder + entry.name, entry.stat(follow_symlinks=False).st_mode

    def _ignored(self, names: Collection[str]) -> set[str]:
        if not names:
            return set()
        # Without the dot, a name that starts with a colon would be read as an instruction.
        asked = (f"./{name}" for name in names)
        command = ("check-ignore", "--no-index", "-z", "--stdin")
        return {name[2:] for name in _split(self._git(*command, names=asked, may_say_no=True))}

    @contextmanager
    def _index(self, *, keep: bool) -> Iterator[Path]:
        """Git works on a copy, so a kill leaves no lock on the real one."""
        real = self.folder / "index"
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            copy = Path(folder, "index")
            if keep and real.exists():
                shutil.copy2(real, copy)
            yield copy
            if keep and copy.exists():
                copy.replace(real)

    def _git(
        self,
        *arguments: str,
        names: Iterable[str] = (),
        index: Path | None = None,
        may_say_no: bool = False,
    ) -> bytes:
        top = self.top if self.top.is_dir() else self.folder
        env = {"GIT_DIR": str(self.folder), "GIT_WORK_TREE": str(top)}
        env |= {"GIT_INDEX_FILE": str(index)} if index else {}
        listed = b"".join(os.fsencode(name) + b"\0" for name in names)
        return git(top, *arguments, stdin=listed, env=env, may_say_no=may_say_no)


def _split(output: bytes) -> list[str]:
    return [os.fsdecode(name) for name in output.split(b"\0") if name]
