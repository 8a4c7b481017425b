"""Asks git about a working tree."""

from __future__ import annotations

import os
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from turnout.queries.worktrees import store_of, tree_around
from turnout.schemas.errors import InputError
from turnout.schemas.text import excerpt

_MOST_BYTES = 64 << 20
# The last two say where the user's own list of ignored files is.
_PASSED = ("PATH", "HOME", "XDG_CONFIG_HOME", "GIT_CONFIG_GLOBAL")
_SETTINGS = ("core.fsmonitor=false", "core.quotePath=false", f"core.hooksPath={os.devnull}")


class GitFailed(InputError):
    """Git ran, and refused."""


def git(
    folder: Path,
    *arguments: str,
    stdin: bytes = b"",
    env: Mapping[str, str] | None = None,
    may_say_no: bool = False,
) -> bytes:
    """What it prints. Raises `InputError` if it fails, which with `may_say_no` status 1 is not."""
    env = {name: os.environ[name] for name in _PASSED if name in os.environ} | dict(env or {})
    # A writer can point its tree's `.git` file at settings that would have git run a command.
    if "GIT_DIR" not in env and (top := tree_around(folder)):
        env |= {"GIT_DIR": str(store_of(top)), "GIT_WORK_TREE": str(top)}
    command = ["git", *(part for each in _SETTINGS for part in ("-c", each)), *arguments]
    with tempfile.TemporaryFile() as output:
        try:
            done = subprocess.run(
                command,
                cwd=folder,
                env=env,
                input=stdin,
                stdout=output,
                stderr=subprocess.PIPE,
                timeout=600,
                start_new_session=True,  # Or Ctrl-C would stop an undo half way.
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(f"git could not be run in {folder}: {error}") from None
        if done.returncode not in (0, int(may_say_no)):
            cause = excerpt(done.stderr.decode(errors="replace").partition("\n")[0], 160)
            raise GitFailed(f"git {arguments[0]} failed ({cause})")
        if output.tell() > _MOST_BYTES:
            raise GitFailed(f"git {arguments[0]} printed over {_MOST_BYTES >> 20} MB")
        output.seek(0)
        return output.read()


def tracks(folder: Path) -> bool:
    """Whether any file under the folder is tracked."""
    try:
        return bool(git(folder, "ls-files", "-z"))
    except InputError:
        return False
