"""Runs async work until it ends, or the user or a supervisor stops it."""

from __future__ import annotations

import asyncio
import os
import signal
from collections.abc import Awaitable
from contextlib import suppress
from typing import TypeVar

import typer

_T = TypeVar("_T")


def run_until_stopped(work: Awaitable[_T]) -> _T:
    """SIGTERM and SIGHUP cancel it as Ctrl-C does, so what was spent is still recorded."""
    received: list[int] = []
    # Asked now, since a terminal that has hung up no longer says that it is one.
    terminals = [stream for stream in (1, 2) if os.isatty(stream)]

    def stop(task: asyncio.Task[_T], number: int) -> None:
        if number != signal.SIGTERM:
            _silence(terminals)
            if received:  # Both the shell and the kernel send one.
                return
        received.append(number)
        task.cancel()

    async def main() -> _T:
        if task := asyncio.current_task():
            with suppress(NotImplementedError, RuntimeError):
                listen = asyncio.get_running_loop().add_signal_handler
                listen(signal.SIGTERM, stop, task, signal.SIGTERM)
                if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As `nohup` leaves it.
                    listen(signal.SIGHUP, stop, task, signal.SIGHUP)
        return await work

    try:
        return asyncio.run(main())
    except asyncio.CancelledError:
        raise typer.Exit(128 + (received[0] if received else signal.SIGTERM)) from None


def _silence(terminals: list[int]) -> None:
    """Writing to one that has hung up is an error, which would cut the clearing up short."""
    with open(os.devnull, "wb") as nowhere:
        for stream in terminals:
            if not os.isatty(stream):
                os.dup2(nowhere.fileno(), stream)
