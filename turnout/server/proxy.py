"""One request from a client, from its first byte to its last."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import quote

import httpx2
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from turnout import CallError, NoModelAvailable, Router, Turn, TurnError, TurnoutError
from turnout.adapters.http.endpoint import read_start
from turnout.adapters.http.transport import MAX_ANSWER_BYTES
from turnout.adapters.http.wire import json_bytes
from turnout.adapters.pool import AdapterPool
from turnout.agent.threads import off_loop
from turnout.schemas.policy import provider_of
from turnout.server.attempts import Attempt
from turnout.server.errors import BadRequest, Trouble, WholeAnswer, for_now, overflow, refusal
from turnout.server.history import size_of
from turnout.server.incoming import read_request
from turnout.server.options import ServerOptions
from turnout.server.outlet import Outlet
from turnout.server.placed import Placed
from turnout.server.placing import Placer
from turnout.server.relay import Relay
from turnout.server.translated import Translated
from turnout.server.translation import Translator
from turnout.server.upstreams import Upstreams, passed_back

_WORTH_A_WAIT = 30
Observer = Callable[[Placed, CallError | None], None]
"""Hears of each call before it is made, and after a failover of the error that caused it."""


class Proxy:
    def __init__(
        self, router: Router, options: ServerOptions, observer: Observer | None = None
    ) -> None:
        self._observer = observer
        self._placer, self._upstreams = Placer(router, options), Upstreams(router.env, options)
        self._tell, self._refused = options.tell, options.refused
        self._pool, self._translator = AdapterPool(router.env), Translator()

    async def serve(
        self, format_: str, path: str, scope: Scope, receive: Receive, send: Send
    ) -> None:
        outlet, work = Outlet(format_, send), asyncio.current_task()
        assert work is not None
        watching = None
        try:
            incoming = await read_request(format_, path, scope, receive)
            placed = await off_loop(self._placer.place, incoming)
            watching = asyncio.create_task(outlet.watch(receive, work))
            await (self._count if path.endswith("/count_tokens") else self._call)(placed, outlet)
        except ClientDisconnect:
            pass
        except TurnoutError as error:
            self._refused(f"Refused a request: {error}")
            await outlet.fail(await off_loop(self._refusal, format_, path, error))
        except asyncio.CancelledError:
            if not outlet.is_gone:  # The server is stopping, and has waited long enough.
                await outlet.fail(
                    Trouble(503, "Turnout: the server stopped before the answer ended")
                )
            work.uncancel()
        finally:
            if watching:
                watching.cancel()

    async def _call(self, placed: Placed, outlet: Outlet) -> None:
        failed = None
        while True:
            _name(placed, outlet)
            self._announce(placed.caller)
            if self._observer:
                self._observer(placed, failed)
            attempt = self._attempt(placed, outlet)
            try:
                await attempt.run()
                return
            except asyncio.CancelledError:
                await attempt.bill(
                    CallError("cancelled", "the client hung up, or the server stopped")
                )
                raise
            except CallError as error:
                outlet.head, failed = None, error
                await attempt.bill(error)
                self._tell(str(error))
                may = error.providers_fault and not outlet.has_content
                if not (may and await off_loop(_fail_over, placed)):
                    await attempt.tell(error)
                    return

    def _announce(self, turn: object) -> None:
        if isinstance(turn, Turn) and not turn.is_resumed and (winner := turn.decision.winner):
            self._tell("\n".join([f"{turn.id} → {turn.model} ({winner.why})", *turn.notices]))

    def _attempt(self, placed: Placed, outlet: Outlet) -> Attempt:
        provider = self._upstreams.provider(placed)
        if provider.url_for(placed.incoming.format):
            return Relay(placed, outlet, self._upstreams)
        adapter = self._pool.get(provider, placed.caller.credential)
        return Translated(placed, outlet, self._translator, adapter)

    async def _count(self, placed: Placed, outlet: Outlet) -> None:
        """The provider's own figure where it gives one. A count is free, so it is not recorded."""
        _name(placed, outlet)
        provider = self._upstreams.provider(placed)
        if provider.url_for("anthropic") and not provider.cloud:
            with suppress(CallError, httpx2.HTTPError):
                response = await self._upstreams.send(self._upstreams.endpoint(placed), placed)
                body = await read_start(response)
                if response.is_success or not (placed.is_rerouted or response.status_code == 404):
                    await outlet.document(
                        WholeAnswer(response.status_code, passed_back(response, placed), body)
                    )
                    return
        tokens = placed.caller.facts.scaled(size_of(placed.incoming).tokens)
        headers = [(b"content-type", b"application/json"), (b"x-turnout-estimated", b"true")]
        await outlet.document(WholeAnswer(200, headers, json_bytes({"input_tokens": tokens})))

    def _refusal(self, format_: str, path: str, error: TurnoutError) -> Trouble:
        if isinstance(error, NoModelAvailable) and (mendable := self._mendable(format_, error)):
            return mendable
        # A 404 is how a server says that it has no such endpoint.
        lacks_endpoint = path.endswith("/compact") and isinstance(error, TurnError)
        return refusal(format_, BadRequest(str(error), 404) if lacks_endpoint else error)

    def _mendable(self, format_: str, error: NoModelAvailable) -> Trouble | None:
        """A client can compact a conversation that is too long, and wait out a short bench."""
        inputs = error.decision.inputs
        for entry in error.decision.chain:
            if entry.failure not in ("exceeds_context_window", "provider_unavailable"):
                continue
            name = entry.candidate_model or ""
            model = self._placer.router.model(name, provider=provider_of(name))
            if entry.failure == "exceeds_context_window" and entry.verdict == "rejected":
                window = model.facts.input_window
                tokens = model.facts.scaled(inputs.estimated_input_tokens)
                return overflow(tokens, window, "Turnout found no model that it fits.")
            left = (model.until - inputs.local_time).total_seconds() if model.until else math.inf
            if entry.verdict == "rejected" and left <= _WORTH_A_WAIT:
                return for_now(refusal(format_, error), left)
        return None

    async def chatgpt_models(self, request: Request) -> Response:
        openai = await off_loop(self._placer.router.model, "openai:any", provider="openai")
        response = await self._upstreams.chatgpt_models(
            openai.provider, request.headers, request.query_params
        )
        try:
            body = await read_start(response, MAX_ANSWER_BYTES)
        except httpx2.HTTPError as error:
            raise CallError("network", str(error)) from None
        tag = {name: value for name, value in response.headers.items() if name == "etag"}
        return Response(body, response.status_code, tag, "application/json")

    async def aclose(self) -> None:
        await self._upstreams.aclose()
        await self._pool.aclose()


def _name(placed: Placed, outlet: Outlet) -> None:
    caller = placed.caller
    named = {"model": caller.model, "session": placed.session_id}
    if isinstance(caller, Turn):
        named["turn"] = caller.id
    outlet.own_headers = [
        (f"x-turnout-{name}".encode(), quote(value, safe=":/@+").encode())
        for name, value in named.items()
    ]


def _fail_over(placed: Placed) -> bool:
    turn = placed.caller
    with suppress(TurnoutError):
        if isinstance(turn, Turn) and turn.can_retry:
            placed.caller = turn.retry()
    return placed.caller is not turn
