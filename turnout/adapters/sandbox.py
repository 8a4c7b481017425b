"""Confines a command by the kernel: Landlock on Linux, and Seatbelt on macOS, which is untested."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from turnout.schemas.errors import InputError

_LAUNCHER = str(Path(__file__).with_name("launcher.py"))
_SEATBELT = "/usr/bin/sandbox-exec"


class Sandbox(Struct, frozen=True, kw_only=True):
    """Commands may write only in the workspace and a temporary folder of their own."""

    network: bool = False
    """Whether they may use TCP."""
    hidden: tuple[str, ...] = ()
    """Files and folders that they cannot read."""


class Confinement(NamedTuple):
    sandbox: Sandbox
    temporary: Path

    def __str__(self) -> str:
        network = "" if self.sandbox.network else ", and have no network"
        return (
            "Shell commands run in a sandbox. They can write only in the workspace and in $TMPDIR"
            f"{network}."
        )


def require(sandbox: Sandbox) -> None:
    """Raises if this machine cannot hold commands to it."""
    if sys.platform == "darwin" and os.path.exists(_SEATBELT):
        return
    if sys.platform != "linux":
        raise InputError("There is no sandbox on this system. It needs Linux or macOS.")
    from turnout.adapters.launcher import landlock_version

    # Before version 3 any file could still be emptied, and before 4 TCP is beyond its reach.
    needed, kernel = (3, "6.2") if sandbox.network else (4, "6.7")
    if (found := landlock_version()) < needed:
        has = f"only version {found}" if found else "none, or a container blocks it"
        raise InputError(
            f"The sandbox needs Landlock {needed}, which came with Linux {kernel}. This kernel has "
            f"{has}. Nothing was run."
        )


def contained(
    argv: Sequence[str], sandbox: Sandbox | None, writable: Sequence[str | Path]
) -> list[str]:
    """The command line that runs `argv` in the sandbox, if any. On Linux no child outlives it."""
    folders = [os.path.realpath(path) for path in writable]
    hidden = [os.path.realpath(path) for path in sandbox.hidden] if sandbox else []
    if sandbox:
        require(sandbox)
    if sys.platform == "linux":
        rules = sandbox and {"writable": folders, "hidden": hidden, "network": sandbox.network}
        return [sys.executable, "-I", "-S", _LAUNCHER, json.dumps(rules), *argv]
    return [*(seatbelt(folders, hidden, sandbox.network) if sandbox else ()), *argv]


def seatbelt(writable: list[str], hidden: list[str], network: bool) -> list[str]:
    """The last rule that fits wins. Paths go as parameters, so none is read as part of a rule."""
    rules = ["(version 1)", "(allow default)", "(deny file-write*)"]
    rules.append('(allow file-write-data (literal "/dev/null") (subpath "/dev/fd"))')
    rules += [] if network else ["(deny network*)", "(allow network* (local unix))"]
    paths = [("deny file-read-data", path) for path in hidden]
    paths += [("allow file-read-data file-write*", path) for path in writable]
    rules += [f'({what} (subpath (param "P{n}")))' for n, (what, _) in enumerate(paths)]
    parameters = (f"-DP{n}={path}" for n, (_, path) in enumerate(paths))
    return [_SEATBELT, "-p", "\n".join(rules), *parameters]
