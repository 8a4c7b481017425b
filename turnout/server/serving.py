"""Runs the app on a port, and stops it without cutting an answer short."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

import uvicorn
from starlette.types import ASGIApp

from turnout import InputError
from turnout.schemas.providers import is_loopback

DRAIN_SECONDS = 600
_BACKLOG = 2048
# Longer than clients keep a connection, so that none is closed just as it is used.
_KEEP_ALIVE_SECONDS = 120


class _Uvicorn(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self.stopping = asyncio.Event()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        # For the requests that are not worth waiting for.
        self.lifespan.state["stopping"] = self.stopping
        await super().startup(sockets)

    async def main_loop(self) -> None:
        """Its own wakes ten times a second, to look at a flag."""
        await self.stopping.wait()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Its own waits for ever on a connection that opened late, or whose request was cancelled
        before it began.
        """
        closing = asyncio.create_task(super().shutdown(sockets))
        while not (await asyncio.wait([closing], timeout=0.1))[0]:
            for connection in list(self.server_state.connections):
                if self.server_state.tasks:
                    connection.shutdown()
                else:
                    connection.transport.close()  # What has been written is still sent.
        await closing

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """They are the caller's."""
        yield


class Serving:
    def __init__(self, server: _Uvicorn, url: str) -> None:
        self._server, self.url = server, url

    @property
    def open_requests(self) -> int:
        return len(self._server.server_state.tasks)

    def cut_short(self) -> None:
        """Ends the open answers now. Each is billed for what it has used."""
        for task in self._server.server_state.tasks:
            if not task.cancelling():
                task.cancel()


def listen(host: str, port: int) -> socket.socket:
    """Port 0 takes any that is free."""
    host = host.strip("[]")
    if not is_loopback(f"//[{host}]" if ":" in host else f"//{host}"):
        raise InputError(
            f"{host} can be reached from other machines, and the server would spend your keys for "
            "anyone. Use 127.0.0.1, and reach it from elsewhere through an SSH tunnel."
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise InputError(
            f"Cannot listen on {host}:{port} ({cause}); choose another --port."
        ) from None


@asynccontextmanager
async def serving(app: ASGIApp, listener: socket.socket) -> AsyncIterator[Serving]:
    """Leaving the block closes the port, and waits for the open answers."""
    _raise_file_limit()
    config = uvicorn.Config(
        app,
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        date_header=False,
        backlog=_BACKLOG,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
    )
    server, (host, port, *_) = _Uvicorn(config), listener.getsockname()
    running = asyncio.create_task(server.serve([listener]))
    while not (server.started or running.done()):
        await asyncio.sleep(0.002)
    handle = Serving(server, f"http://{f'[{host}]' if ':' in host else host}:{port}")
    try:
        yield handle
    finally:
        server.stopping.set()
        await asyncio.wait([running], timeout=DRAIN_SECONDS)
        handle.cut_short()
        await running


def _raise_file_limit() -> None:
    """Each open answer takes two sockets, and the usual limit is 256 or 1,024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = 10_240 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
