"""Runs a user's own command, whose exit status says whether a piece of work is right."""

from __future__ import annotations

import subprocess
from pathlib import Path
from typing import NamedTuple

from turnout import Router
from turnout.adapters.processes import Limits, TimedOut, TooMuchOutput, spawn
from turnout.adapters.sandbox import Sandbox, contained
from turnout.adapters.scratch import scratch_folder
from turnout.agent.threads import off_loop
from turnout.agent.tools.shell_env import in_shell, own_temporary, shell_environment
from turnout.schemas.secrets import mask
from turnout.schemas.text import excerpt

CHECK_SECONDS = 600
_TAIL_BYTES = 4000
_NOT_RUN = {
    125: "it could not be started",
    126: "it cannot be run",
    127: "a command in it was not found",
}


class Checked(NamedTuple):
    passed: bool
    how: str
    """Such as `exit status 1`."""
    output: str
    """The end of it, masked."""
    is_broken: bool = False
    """It hung, or could not be run. Before any work, that is no proof of a task to do."""


async def run_check(
    router: Router,
    command: str,
    folder: Path,
    *,
    seconds: float = CHECK_SECONDS,
    sandbox: Sandbox | None = None,
) -> Checked:
    """It runs what a model wrote, so it gets no more than the model's shell does."""
    providers = (await off_loop(router.policy)).resolved.providers
    # Python knows a changed file by its size and the second of its change, and both may be equal.
    env = shell_environment(router.env, providers.values()) | {"PYTHONDONTWRITEBYTECODE": "1"}
    tail, limits = b"", Limits(total_seconds=seconds, output_bytes=1 << 30)
    with scratch_folder() as temporary:
        argv = contained(in_shell(command), sandbox, [folder, temporary])
        env |= own_temporary(temporary, caches=sandbox is not None)
        async with spawn(argv, env=env, limits=limits, cwd=folder, merge_stderr=True) as child:
            try:
                async for chunk in child.output():
                    tail = (tail + chunk)[-_TAIL_BYTES:]
            except (TimedOut, TooMuchOutput) as error:
                return Checked(False, f"it {error}", _text(tail), is_broken=True)
    how = _NOT_RUN.get(child.status or 0, f"exit status {child.status}")
    return Checked(child.status == 0, how, _text(tail), child.status in _NOT_RUN)


def syntax_error(command: str) -> str:
    """Empty if the shell can read it. Nothing is run."""
    shell, script = in_shell(command)[0], command.encode(errors="replace")
    read = subprocess.run([shell, "-n"], input=script, env={}, capture_output=True)
    said = read.stderr.decode(errors="replace").partition("\n")[0]
    return excerpt(said.split(": ", 2)[-1], 100) if read.returncode else ""


def _text(tail: bytes) -> str:
    """A first line that was cut may begin in the middle of a secret."""
    text = tail.decode(errors="replace")
    return mask(text.partition("\n")[2] if len(tail) == _TAIL_BYTES else text).strip()
