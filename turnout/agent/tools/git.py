"""Asks git about a working tree."""

from __future__ import annotations

import os
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from turnout.schemas.errors import InputError
from turnout.schemas.text import excerpt

_MOST_BYTES = 64 << 20
# The last two say where the user's own list of ignored files is.
_PASSED = ("PATH", "HOME", "XDG_CONFIG_HOME", "GIT_CONFIG_GLOBAL")
_SETTINGS = ("core.fsmonitor=false", "core.quotePath=false", f"core.hooksPath={os.devnull}")


class GitFailed(InputError):
    """Git ran, and refused."""


def git(
    folder: Path, *arguments: str, stdin: bytes = b"", env: Mapping[str, str] | None = None
) -> bytes:
    """What it prints. Raises `InputError` if it fails."""
    env = {name: os.environ[name] for name in _PASSED if name in os.environ} | dict(env or {})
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
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(f"git could not be run in {folder}: {error}") from None
        if done.returncode:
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
