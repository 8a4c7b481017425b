"""Runs a command on Linux, and ends all that it started: python launcher.py RULES COMMAND...

RULES is JSON: null, or the `writable` and `hidden` paths and the `network` flag for Landlock. This
is run as a script, and imports nothing of the package's, so that it starts quickly.
"""

from __future__ import annotations

import ctypes
import json
import os
import signal
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress

CANNOT_CONFINE = 125
_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_CHILD_SUBREAPER, _NO_NEW_PRIVILEGES = 36, 38
_WRITE_FILE, _READ_FILE, _TRUNCATE = 1 << 1, 1 << 2, 1 << 14
_MAKE_DEVICES = 1 << 6 | 1 << 11
_WRITING = _WRITE_FILE | _TRUNCATE | sum(1 << bit for bit in range(4, 14))
"""Bits 4 to 13 are for removing, making and moving entries."""
_TCP = _OUTSIDERS = 0b11
"""Binding and connecting; abstract sockets and signals."""
_DEVICES = ("null", "zero", "full", "random", "urandom")


def _checked(function: str, *arguments: int | bytes | None) -> int:
    given = (ctypes.c_long(each) if isinstance(each, int) else each for each in arguments)
    result: int = getattr(ctypes.CDLL(None, use_errno=True), function)(*given)
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def landlock_version() -> int:
    """0 if the kernel has none."""
    try:
        return _checked("syscall", _CREATE_RULESET, None, 0, 1)
    except OSError:
        return 0


def _all_but(hidden: list[str], folder: str = "/") -> Iterator[str]:
    """Landlock only grants, so a path is hidden by granting all that lies beside the way to it."""
    with suppress(OSError):
        for entry in list(os.scandir(folder)):
            if any(each.startswith(entry.path + "/") for each in hidden):
                yield from () if entry.path in hidden else _all_but(hidden, entry.path)
            elif entry.path not in hidden and not entry.is_symlink():
                yield entry.path


def _confine(writable: list[str], hidden: list[str], network: bool) -> None:
    handled = _WRITING | (_READ_FILE if hidden else 0)
    scopes = _OUTSIDERS if landlock_version() >= 6 else 0
    wanted = struct.pack("=QQQ", handled, 0 if network else _TCP, scopes)
    ruleset = _checked("syscall", _CREATE_RULESET, wanted, len(wanted), 0)

    def grant(path: str, rights: int) -> None:
        opened = os.open(path, os.O_PATH)
        try:
            _checked("syscall", _ADD_RULE, ruleset, 1, struct.pack("=Qi", rights, opened), 0)
        finally:
            os.close(opened)

    for folder in writable:
        grant(folder, handled & ~_MAKE_DEVICES)
    readable = ((path, _READ_FILE) for path in (_all_but(hidden) if hidden else ()))
    for path, rights in (*((f"/dev/{name}", _WRITE_FILE) for name in _DEVICES), *readable):
        with suppress(OSError):  # It has gone, or is not the user's to open.
            grant(path, rights)
    _checked("prctl", _NO_NEW_PRIVILEGES, 1, 0, 0, 0)
    _checked("syscall", _RESTRICT_SELF, ruleset, 0)
    os.close(ruleset)


def _children() -> Iterator[int]:
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                yield int(name)


def _end(status: int) -> None:
    """Orphans come to this process, even those that left its group, so none gets away."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with suppress(ChildProcessError):
        os.waitpid(-1, os.WNOHANG)
        while True:
            for child in _children():
                with suppress(ProcessLookupError):
                    os.kill(child, signal.SIGKILL)
            os.wait()
    os._exit(status)


def _main(rules: str, *command: str) -> None:
    _checked("prctl", _CHILD_SUBREAPER, 1, 0, 0, 0)
    signal.signal(signal.SIGTERM, lambda number, _: _end(128 + number))
    if (child := os.fork()) == 0:
        try:
            for number in (signal.SIGTERM, signal.SIGPIPE, signal.SIGXFSZ):
                signal.signal(number, signal.SIG_DFL)
            if confinement := json.loads(rules):
                _confine(**confinement)
            os.execv(command[0], command)
        except OSError as error:
            os.write(2, f"The command could not be started in the sandbox: {error}\n".encode())
        finally:
            os._exit(CANNOT_CONFINE)
    while (ended := os.wait())[0] != child:
        pass
    status = os.waitstatus_to_exitcode(ended[1])
    _end(status if status >= 0 else 128 - status)


if __name__ == "__main__":
    _main(*sys.argv[1:])
