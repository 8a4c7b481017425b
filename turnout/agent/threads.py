"""Threads and tasks that a cancel never leaves running behind it."""

from __future__ import annotations

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import cache, partial
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")


@cache
def _threads(_process: int) -> ThreadPoolExecutor:
    """It grows as needed. In the loop's small pool, a few slow tools would stall every session."""
    return ThreadPoolExecutor(10_000, "turnout")


async def off_loop(work: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """Keeps a wait for the database off the event loop. A cancel waits for the thread to finish."""
    future = asyncio.get_running_loop().run_in_executor(
        _threads(os.getpid()), partial(work, *args, **kwargs)
    )
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        await _wait_out([future])
        raise


@asynccontextmanager
async def closed_off_loop() -> AsyncIterator[ExitStack]:
    """For what is slow to clear up, such as a folder. A cancel waits for that too."""
    closing = ExitStack()
    try:
        yield closing
    finally:
        await off_loop(closing.close)


async def together(work: Iterable[Coroutine[Any, Any, _T]]) -> list[_T]:
    """Runs all at once. If one fails or we are cancelled, the rest are cancelled and waited for."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        return await asyncio.gather(*tasks)
    except BaseException:
        await stop_all(tasks)
        raise


async def stop_all(tasks: Sequence[asyncio.Task[Any]]) -> None:
    for task in tasks:
        if not task.cancelling():
            task.cancel()
    await _wait_out(tasks)


async def _wait_out(futures: Sequence[asyncio.Future[Any]]) -> None:
    while not all(future.done() for future in futures):
        with suppress(asyncio.CancelledError):
            await asyncio.wait(futures)
    for future in futures:
        if not future.cancelled():
            future.exception()  # Seen, so that asyncio does not log it.
