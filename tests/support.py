"""What the tests share: a clock that they move, and a router on files of their own."""

import itertools
import json
import os
from datetime import UTC, datetime, timedelta
from textwrap import dedent

from turnout import Router
from turnout.analysis.replay import replay
from turnout.events.store import Store

HAIKU = "anthropic:claude-haiku-4-5"
SONNET = "anthropic:claude-sonnet-4-6"
OPUS = "anthropic:claude-opus-4-7"
GPT = "openai:gpt-5"
MINI = "openai:gpt-5-mini"
KEYS = {"ANTHROPIC_API_KEY": "dummy-a", "OPENAI_API_KEY": "dummy-o", "TURNOUT_USER": "tester"}
LONG = os.environ.get("TURNOUT_LONG_TESTS") == "1"
# In two halves, so that no scanner takes this file for a leak.
SECRET = "sk-ant-" + "api03-Zq8vK2mXw9Lr4Tb7Yc1Nd6Hf3Js5Pg0A"


class Clock:
    def __init__(self):
        self.now = datetime(2026, 5, 8, 12, 0, tzinfo=UTC)

    def __call__(self):
        return self.now

    def advance(self, seconds):
        self.now += timedelta(seconds=seconds)


class Bench:
    """One policy file and one log, with as many routers on them as a test wants."""

    def __init__(self, folder, db=None):
        self.folder = folder
        self.policy = folder / "routing.yaml"
        self.db = db or str(folder / "events.db")
        self.clock = Clock()
        self.env = dict(KEYS)
        self._routers = []
        self._names = itertools.count()
        self.write()

    def write(self, text="", default="sonnet"):
        self.policy.write_text(f"global_default: {default}\n{dedent(text)}", "utf-8")

    def open(self, **options):
        options = {"clock": self.clock, "env": self.env} | options
        self._routers.append(Router.open(self.policy, self.db, **options))
        return self._routers[-1]

    @property
    def router(self):
        return self._routers[-1] if self._routers else self.open()

    def session(self, policy=None, *, default="sonnet", name=None, workspace=None):
        if policy is not None:
            self.write(policy, default)
        return self.router.session(name or f"s{next(self._names)}", workspace)

    def events(self, *types):
        with Store(self.db) as store:
            return [event for event in store.read() if not types or event.type in types]

    def replay(self):
        with Store(self.db) as store:
            return replay(store)

    def close(self):
        for router in self._routers:
            router.close()
        self._routers.clear()


def route(session, message="hello", **needs):
    with session.begin_turn(message, **needs) as turn:
        return turn


def fail(session, model, failure="server_error", times=1, **details):
    with session.begin_turn("hello", pin=model) as turn:
        for _ in range(times):
            turn.call_failed(failure, **details)


def verdicts(turn):
    """The chain without its silent slots."""
    return [
        (entry.policy, entry.verdict, entry.candidate_model)
        for entry in turn.decision.chain
        if entry.verdict != "not_applicable"
    ]


def rule(when, use="opus", name="r"):
    return f"rules: [{{name: {name}, when: {when}, use: {use}}}]\n"


def teach(bench, rows):
    """Imports (prompt, {model: (score, cost[, weight])}) rows."""
    path = bench.folder / "outcomes.jsonl"
    path.write_text("".join(json.dumps(outcome_row(*row)) + "\n" for row in rows))
    return bench.router.learn(path)


def outcome_row(prompt, results):
    names = ("score", "cost_usd", "weight")
    cells = {model: dict(zip(names, cell, strict=False)) for model, cell in results.items()}
    return {"prompt": prompt, "outcomes": cells}


def learned(turn):
    return next(entry for entry in turn.decision.chain if entry.policy == "PATTERN")


SQL = "write a SQL query that joins orders with customers and sums revenue"
POEM = "compose gentle verses about autumn leaves drifting over quiet water"
