"""A server on a thread of its own, and requests in the shapes that real agents send."""

import asyncio
import json
import ssl
import threading
from textwrap import dedent

import anthropic
import httpx2
import openai

from turnout import Router
from turnout.server.app import create_app
from turnout.server.options import ServerOptions
from turnout.server.serving import listen, serving

OPUS, SONNET, HAIKU = (f"claude-{size}-5-5" for size in ("opus", "sonnet", "haiku"))
PATHS = {
    "anthropic": "/v1/messages",
    "responses": "/v1/responses",
    "openai": "/v1/chat/completions",
}
TOOL = {"name": "Read", "description": "Reads.", "input_schema": {"type": "object"}}
# The server speaks plain HTTP, and loading the system's certificates is slow.
_TRUSTS_NO_ONE = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Proxy:
    """It starts at its first use, so that a test can set `options` or the bench's keys first."""

    def __init__(self, bench, stub):
        self.bench, self.stub, self.options = bench, stub, ServerOptions()
        self.has_policy = True
        self.http = httpx2.Client(trust_env=False, timeout=30, verify=_TRUSTS_NO_ONE)
        self._thread = None
        self.policy()

    def policy(self, text="", providers="", default="sonnet"):
        url = self.stub.url
        both = f"anthropic: {{base_url: '{url}'}}, openai: {{base_url: '{url}/v1'}}"
        self.bench.write(f"providers: {{{both}, {providers}}}\n{dedent(text)}", default)

    def without_policy(self):
        self.has_policy = False
        self.options = ServerOptions(
            upstreams={"anthropic": self.stub.url, "openai": self.stub.url}
        )

    @property
    def url(self):
        if self._thread is None:
            ready = threading.Event()
            self._thread = threading.Thread(target=asyncio.run, args=[self._run(ready)])
            self._thread.start()
            assert ready.wait(20)
        return self.server.url

    async def _run(self, ready):
        bench, self._loop, self._stop = self.bench, asyncio.get_running_loop(), asyncio.Event()
        policy = bench.policy if self.has_policy else None
        with Router.open(policy, bench.db, env=bench.env, clock=bench.clock) as self.router:
            app = create_app(self.router, self.options)
            async with serving(app, listen("127.0.0.1", 0)) as self.server:
                ready.set()
                await self._stop.wait()
                self.server.cut_short()

    def stop(self):
        """The next use starts another, which knows only what the log holds."""
        if self._thread:
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()
            self._thread = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        self.stop()

    def post(self, format_, body, headers=None):
        return self.http.post(self.url + PATHS.get(format_, format_), json=body, headers=headers)

    def anthropic(self, **options):
        options = {"api_key": "turnout", "max_retries": 0} | options
        return anthropic.Anthropic(base_url=self.url, **options)

    def openai(self, **options):
        options = {"api_key": "turnout", "max_retries": 0} | options
        return openai.OpenAI(base_url=f"{self.url}/v1", **options)

    def claude(self, *messages, prompt="p1", session="s", kind="main", headers=None, **body):
        ids = {"session-id": session, "prompt-id": prompt, "request-class": kind}
        named = {f"x-claude-code-{name}": value for name, value in ids.items() if value}
        given = {"model": OPUS, "max_tokens": 128_000, "stream": True, "tools": [TOOL]} | body
        return self.post("anthropic", given | {"messages": messages}, named | (headers or {}))

    def codex(self, *items, turn="t1", thread="th", stated=None, headers=None, **body):
        metadata = {"turn_id": turn, "thread_id": thread, "request_kind": "turn"} | (stated or {})
        named = {"x-codex-turn-metadata": json.dumps(metadata), "thread-id": thread}
        given = {"model": "gpt-6.2-sol", "stream": True, "input": items} | body
        return self.post("responses", given, named | (headers or {}))

    def decisions(self):
        return self.bench.events("route.decided")

    def calls(self):
        return [e.payload for e in self.bench.events("llm.call_succeeded", "llm.call_failed")]

    def models_called(self):
        return [seen.body["model"] for seen in self.stub.seen]


def text(words, kind="text"):
    return {"type": kind, "text": words}


def user(*parts):
    content = [text(part) if isinstance(part, str) else part for part in parts]
    return {"role": "user", "content": content}


def assistant(*parts):
    return user(*parts) | {"role": "assistant"}


def tool_step(number=1, *more, path="a.py"):
    call = {"type": "tool_use", "id": f"t{number}", "name": "Read", "input": {"file_path": path}}
    result = {"type": "tool_result", "tool_use_id": f"t{number}", "content": "private output"}
    return assistant(call), user(result, *more)


def typed(words):
    """In Responses."""
    return {"type": "message", "role": "user", "content": [text(words, "input_text")]}


def sse(*events):
    """As a vendor frames them, each with its name."""
    return [f"event: {e['type']}\ndata: {json.dumps(e)}\n\n".encode() for e in events]


def message_events(*blocks, usage=None, stop="end_turn"):
    counts = usage or {"input_tokens": 12, "output_tokens": 1}
    start = {"id": "msg_1", "type": "message", "role": "assistant", "model": "m", "content": []}
    events = [{"type": "message_start", "message": start | {"usage": counts}}]
    for index, block in enumerate(blocks):
        events.append({"type": "content_block_start", "index": index, "content_block": block})
        events.append({"type": "content_block_stop", "index": index})
    end = {"type": "message_delta", "delta": {"stop_reason": stop}, "usage": {"output_tokens": 5}}
    return sse(*events, end, {"type": "message_stop"})


CALLING = message_events({"type": "tool_use", "id": "t1", "name": "Read", "input": {}})
