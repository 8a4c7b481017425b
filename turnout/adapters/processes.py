"""Runs a child process within limits, and leaves nothing of its process group behind."""

from __future__ import annotations

import asyncio
import math
import os
import signal
import sys
from collections.abc import AsyncGenerator, AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from subprocess import DEVNULL, PIPE, STDOUT
from typing import cast

from msgspec import Struct

from turnout.schemas.errors import TurnoutError

_STDERR_BYTES = 16_384
_KILL_AFTER_SECONDS = 1.0
# Its stdin ends when this process does, however that happens: no handler of ours survives SIGKILL.
_WATCHDOG = f"""
import os, sys, time
group = int(sys.stdin.read())
os.killpg(group, {signal.SIGTERM:d})
time.sleep({_KILL_AFTER_SECONDS})
os.killpg(group, 9)
"""


class Limits(Struct, frozen=True, kw_only=True):
    total_seconds: float
    idle_seconds: float | None = None
    """The longest silence on both stdout and stderr."""
    grace_seconds: float = 0
    """How long a child may run on past either timeout, in case it is about to finish."""
    output_bytes: int = 64 * 2**20


class TimedOut(TurnoutError):
    """The child ran, or kept silent, for too long."""


class TooMuchOutput(TurnoutError):
    """The child wrote more to stdout than it may."""


class Child(asyncio.SubprocessProtocol):
    """A running process, as `spawn` gives it. The limits hold whether or not anyone reads it."""

    def __init__(self, limits: Limits) -> None:
        self.pid = 0
        self.status: int | None = None
        """The exit status, or minus the signal. Set by the time `output` ends without an error."""
        self._limits, self._room = limits, limits.output_bytes
        self._now = asyncio.get_running_loop().time
        self._started = self._heard = self._now()
        self._chunks: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._stderr = b""
        self._error: TurnoutError | None = None
        self._over, self._closed = asyncio.Event(), asyncio.Event()

    @property
    def stderr(self) -> str:
        """The last of what it wrote there."""
        return self._stderr.decode(errors="replace")

    async def output(self) -> AsyncGenerator[bytes, None]:
        """Stdout as it arrives. A broken limit is raised after all that came before it."""
        while (chunk := await self._chunks.get()) is not None:
            yield chunk
        self._chunks.put_nowait(None)
        if self._error:
            raise self._error

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.SubprocessTransport, transport)
        self.pid = self._transport.get_pid()

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        self._heard = self._now()
        if fd == 2:
            self._stderr = (self._stderr + data)[-_STDERR_BYTES:]
            return
        if self._room > 0:
            self._chunks.put_nowait(data[: self._room])
        self._room -= len(data)
        if self._room < 0:
            self._stop(TooMuchOutput(f"wrote more than {self._limits.output_bytes:,} bytes"))

    def process_exited(self) -> None:
        self.status = self._transport.get_returncode()
        self._over.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed.set()

    def _stop(self, error: TurnoutError) -> None:
        self._error = self._error or error
        self._over.set()

    async def _supervise(self) -> None:
        try:
            await self._wait()
            self._signal(signal.SIGTERM)
            deadline = self._now() + _KILL_AFTER_SECONDS
            while self._signal(0) and self._now() < deadline:
                await asyncio.sleep(0.01)
        finally:
            self._signal(signal.SIGKILL)
            try:
                # A process that left the group may hold the pipes open for ever.
                await _within(_KILL_AFTER_SECONDS, self._closed)
            finally:
                feed = cast(asyncio.WriteTransport, self._transport.get_pipe_transport(0))
                if feed.get_write_buffer_size():
                    feed.abort()
                self._transport.close()
                self._chunks.put_nowait(None)

    async def _wait(self) -> None:
        total, idle = self._limits.total_seconds, self._limits.idle_seconds or math.inf
        while not self._over.is_set():
            due, problem = min(
                (self._started + total, f"did not finish in {total:g} s"),
                (self._heard + idle, f"printed nothing for {idle:g} s"),
            )
            left = due + self._limits.grace_seconds - self._now()
            if left <= 0:
                self._stop(TimedOut(problem))
            await _within(left, self._over)

    def _signal(self, number: int) -> bool:
        """Whether anything of the group was there to get it."""
        try:
            os.killpg(self.pid, number)
        except (ProcessLookupError, PermissionError):
            return False
        return True


async def _within(seconds: float, event: asyncio.Event) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


@asynccontextmanager
async def spawn(
    argv: Sequence[str],
    *,
    env: Mapping[str, str],
    limits: Limits,
    cwd: str | os.PathLike[str] | None = None,
    stdin: bytes = b"",
    merge_stderr: bool = False,
) -> AsyncIterator[Child]:
    """Starts `argv` with no shell and exactly `env`. Raises `OSError` if it cannot start.

    The whole group ends when the child exits, breaks a limit or the block is left, and when this
    process dies.
    """
    async with _watchdog() as watchdog:
        transport, child = await asyncio.get_running_loop().subprocess_exec(
            lambda: Child(limits),
            *argv,
            env=env,
            cwd=cwd,
            stdin=PIPE,
            stdout=PIPE,
            stderr=STDOUT if merge_stderr else PIPE,
            start_new_session=True,
        )
        watchdog.write(b"%d" % child.pid)
        supervisor = asyncio.create_task(child._supervise())
        try:
            feed = cast(asyncio.WriteTransport, transport.get_pipe_transport(0))
            feed.write(stdin)
            feed.write_eof()
            yield child
        finally:
            child._over.set()
            try:
                await supervisor
            except asyncio.CancelledError:
                child._signal(signal.SIGKILL)
                transport.close()
                raise


@asynccontextmanager
async def _watchdog() -> AsyncIterator[asyncio.StreamWriter]:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-I", "-S", "-c", _WATCHDOG),
        stdin=PIPE,
        stdout=DEVNULL,
        stderr=DEVNULL,
        start_new_session=True,
    )
    try:
        yield cast(asyncio.StreamWriter, process.stdin)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
