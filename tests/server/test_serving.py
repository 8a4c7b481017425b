import asyncio
import socket

import pytest

from turnout.server.serving import listen, serving


async def app(scope, receive, send):
    if scope["type"] == "http":
        await send({"type": "http.response.start", "status": 204})
        await send({"type": "http.response.body"})


@pytest.mark.parametrize("ticks", range(5))
async def test_a_connection_made_just_as_it_stops_does_not_hold_it_open(ticks):
    listener = listen("127.0.0.1", 0)
    with socket.socket() as client:
        async with asyncio.timeout(10), serving(app, listener) as server:
            client.connect(listener.getsockname())
            for _ in range(ticks):
                await asyncio.sleep(0)
    assert server.open_requests == 0


@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")
async def test_nor_does_a_request_that_is_cut_short_before_it_has_begun():
    listener = listen("127.0.0.1", 0)
    with socket.create_connection(listener.getsockname(), timeout=10) as client:
        async with asyncio.timeout(10), serving(app, listener) as server:
            await asyncio.sleep(0.05)
            client.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
            while not server.open_requests:
                await asyncio.sleep(0)
            server.cut_short()
        assert client.recv(100) == b""
