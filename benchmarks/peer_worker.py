"""Runs in a peer's own virtual environment, and times it on request. One JSON line each way."""

import asyncio
import json
import os
import subprocess
import sys
import time
from functools import cache

os.environ["LITELLM_LOCAL_MODEL_COST_MAP"] = "True"
NOWHERE = "http://127.0.0.1:9/v1"


@cache
def picker():
    from litellm import Router

    names = ("anthropic/claude-haiku-4-5", "anthropic/claude-sonnet-4-6", "openai/gpt-5")
    deployments = [
        {
            "model_name": "any",
            "litellm_params": {"model": name, "api_key": "x", "api_base": NOWHERE},
        }
        for name in names
    ]
    return Router(model_list=deployments, enable_pre_call_checks=True)


def checked_pick(messages):
    router, seconds = picker(), []
    for message in messages:
        start = time.perf_counter()
        router.get_available_deployment("any", messages=[{"role": "user", "content": message}])
        seconds.append(time.perf_counter() - start)
    return seconds


@cache
def callers(url):
    import openai
    from litellm import Router

    params = {"model": "openai/stub", "api_key": "x", "api_base": url}
    router = Router(model_list=[{"model_name": "stub", "litellm_params": params}])
    client = openai.AsyncOpenAI(base_url=url, api_key="x", max_retries=0)
    return asyncio.new_event_loop(), client.chat.completions.create, router.acompletion


def calls(url, messages):
    """Streamed calls through the bare SDK, and the same through LiteLLM's router."""

    async def timed(create):
        seconds = []
        for message in messages:
            start = time.perf_counter()
            async for _ in await create(
                model="stub",
                messages=[{"role": "user", "content": message}],
                stream=True,
                stream_options={"include_usage": True},
            ):
                pass
            seconds.append(time.perf_counter() - start)
        return seconds

    loop, *ways = callers(url)
    return [loop.run_until_complete(timed(create)) for create in ways]


@cache
def application(path):
    from eventsourcing.application import Application

    return Application(env={"PERSISTENCE_MODULE": "eventsourcing.sqlite", "SQLITE_DBNAME": path})


@cache
def aggregate():
    from eventsourcing.domain import Aggregate, event

    class Session(Aggregate):
        @event("Happened")
        def note(self, payload):
            self.last = payload

    # It finds a stored event's class again by its name.
    for kind in (Session, Session.Created, Session.Happened):
        kind.__qualname__ = kind.__qualname__.rpartition("<locals>.")[2]
    globals()["Session"] = Session
    return Session


def store_events(path, payloads, sessions):
    for _ in range(sessions):
        session = aggregate()()
        for payload in payloads:
            session.note(payload)
        application(path).save(session)


def read_events(path):
    """Events a second, read and decoded. Nothing is folded."""
    app, position, start = application(path), 0, time.perf_counter()
    while batch := app.recorder.select_notifications(position + 1, 1000):
        for notification in batch:
            app.mapper.to_domain_event(notification)
        position = batch[-1].id
    return position / (time.perf_counter() - start)


def import_litellm():
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import litellm"], check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    replies, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(globals()[name](*arguments)), file=replies, flush=True)
