"""Teammates on this code and on the first release share a log."""

import json
import os
import subprocess

import pytest

from tests import forked
from tests.fixtures.make_log import fill
from tests.release import Release
from tests.support import GPT, KEYS, MINI, SONNET, route
from turnout import Log
from turnout.journal import blocks
from turnout.schemas.all_events import CATALOG

OPEN = """
import os, sys
for name in [name for name in sys.modules if name.partition(".")[0] == "turnout"]:
    del sys.modules[name]
import turnout
assert not hasattr(turnout, "Log"), "this is not the first release"
router = turnout.Router.open(sys.argv[1], sys.argv[2])
"""
COMMAND = "from turnout.cli.main import main; main(sys.argv[3:] + ['--json', '--db', sys.argv[2]])"


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        return Release(tmp_path_factory.mktemp("release"))
    except (subprocess.CalledProcessError, FileNotFoundError):
        pytest.skip("this clone lacks the first release")


@pytest.fixture
def then(release, bench):
    """Runs a program, with `router` open, under the first release."""

    def run(program, *arguments):
        given = (bench.policy, bench.db, *arguments)
        done = forked.python(OPEN + program, *given, env=os.environ | KEYS, cwd=release.folder)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.both_stores
def test_the_first_release_reads_and_continues_a_log_with_every_event(bench, then, monkeypatch):
    monkeypatch.setattr(blocks, "SIZE", 32)
    fill(bench)
    bench.close()
    bench.write()
    assert {event.type for event in bench.events()} == set(CATALOG)
    with Log.open(bench.db) as log:
        ours, spent = log.replay(), log.cost().total_usd
        imported = sum(call.payload.cost_usd for call in bench.events("history.call_imported"))
        theirs = json.loads(then(COMMAND, "replay"))
        # It has no slot for the one turn whose model a client requested, nor for imported ones.
        assert (theirs["verified"], theirs["other_logic"]) == (ours.verified - 1, 1 + ours.imported)
        assert theirs["diverged"] == 0
        assert json.loads(then(COMMAND, "cost"))["total_usd"] == f"{spent - imported:f}"
        assert len(json.loads(then(COMMAND, "job", "list"))) == 3
        then("router.session('talk').begin_turn('more').call_succeeded(cost_usd=1); router.close()")
        assert log.cost().total_usd == spent + 1
        assert log.replay().verified == ours.verified + 1


HURTS = """
turn = router.session("s").begin_turn("@opus plan")
for wrong in ("", [], {}, False, b""):
    turn.call_failed("invalid_request", retry_after=wrong, cost_usd=1)
for wrong in (0, [], False):
    turn.delegate("fast", "a task", tool_use_id=wrong).end()
os._exit(0)
"""


def test_a_log_that_the_first_release_hurt_opens_whole(bench, cli, then):
    then(HURTS)
    assert route(bench.open(clock=None).session("s")).model == SONNET
    assert cli("cost", "--json").json["total_usd"] == "5"
    (bench.folder / "log.jsonl").write_text(cli("log", "export").out)
    copy = bench.folder / "copy.db"
    assert cli("log", "import", bench.folder / "log.jsonl", "--db", copy).status == 0
    assert cli("replay", "--json", "--db", copy).json["verified"] == 5


def test_the_first_releases_decisions_still_say_where_their_model_came_from(bench, then):
    bench.write("pattern: {explore: [haiku, mini, opus, gpt5]}")
    then("for text in ['@opus hi'] + ['hi'] * 30: router.session().begin_turn(text).end()")
    said = {turn.winner.why for turn in bench.router.log.turns()}
    assert said - {"global default"} == {'override "@opus"', "exploration"}


def test_the_first_releases_rejected_tiers_keep_their_short_reasons(bench, then):
    then("router.session().begin_turn('@opus hi').delegate('fast', 'x', overhead_tokens=300_000)")
    worker = bench.router.log.decision(bench.router.log.turns(include_workers=True)[-1].turn_id)
    tiers = [e for e in worker.chain if e.policy == "DELEGATE_REQUEST"]
    assert [(entry.verdict, entry.why) for entry in tiers] == [
        ("rejected", "tier fast"),
        ("chose", "tier balanced, upgraded from fast"),
    ]


FIRST_LOGIC = """
session = router.session()
for model in ("haiku", "sonnet", "opus"):
    with session.begin_turn("hi", pin=model) as turn:
        turn.call_failed("rate_limit", retry_after=60)
session.begin_turn("a design\\xa0review").end()
"""


def test_decisions_that_today_would_go_otherwise_still_replay_as_verified(bench, then):
    rules = "rules: [{when: {message_contains_any: design review}, use: mini}, {when: {}, use: x}]"
    bench.write(f"{rules}\nmodels: {{'anthropic:claude-sonnet-4-5': {{aliases: x}}}}", "gpt5")
    then(FIRST_LOGIC)
    router = bench.open(clock=None)
    assert router.log.decision().chosen_model == GPT
    assert route(router.session(), "a design\xa0review").model == MINI
    assert route(router.session(), "hi").model == "anthropic:claude-sonnet-4-5"
    assert bench.replay().verified == 6
    assert json.loads(then(COMMAND, "replay"))["other_logic"] == 2


def test_the_first_release_goes_on_beside_a_policy_with_newer_predicates(bench, then):
    route(bench.session("rules: [{when: {request_kind: main, client: codex}, use: opus}]"))
    bench.write()
    assert then("print(router.session().begin_turn('hi').model)").strip() == SONNET
    assert len(json.loads(then(COMMAND, "history"))) == 2
