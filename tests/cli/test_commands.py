import asyncio
import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from tests.support import HAIKU, KEYS, OPUS, SONNET, fail, route, rule
from turnout.agent import FakeModel
from turnout.cli.commands import Commands
from turnout.cli.output import write_answer
from turnout.council import Councils
from turnout.policy.catalog import starter


def test_demo_shows_its_four_steps_and_leaves_the_users_log_alone(bench, cli):
    out = cli("demo").out
    for expected in (f"chose {OPUS}", f"chose {HAIKU}", f"rejected {OPUS}", "0 diverged"):
        assert expected in out
    assert max(map(len, out.splitlines())) <= 80
    assert not os.path.exists(bench.db)


def test_a_newcomer_goes_from_nothing_to_a_decision(cli, monkeypatch):
    for name in ("TURNOUT_CONFIG", "TURNOUT_DB", "ANTHROPIC_API_KEY", "OPENAI_API_KEY"):
        monkeypatch.delenv(name)
    assert "ANTHROPIC_API_KEY is not set" in cli("doctor").out
    refused = cli("route", "hi")
    assert (refused.status, "--assume-configured" in refused.err) == (3, True)
    assert cli("init").status == 0
    assert cli("init").status == 2
    assert cli("rules", "check", "--json").json == {"ok": True, "errors": [], "warnings": []}
    turn = cli("route", "--assume-configured", "write a commit message", "--json").json
    assert turn["chosen_model"] == f"anthropic:{starter('anthropic')['fast']}"
    assert cli("show", turn["turn_id"][:18], "--json").json == turn
    assert {model["status"] for model in cli("models", "--json").json} == {"not_configured"}


def test_route_keeps_a_sessions_state_between_runs(cli):
    assert "Sticky" in cli("route", "-s", "mine", "/model opus").out
    assert f"Chose {OPUS} (sticky model)" in cli("route", "-s", "mine", "hi").out
    assert [turn["message"] for turn in cli("history", "mine", "--json").json] == ["hi"]
    assert [(s["id"], s["turns"]) for s in cli("history", "--json").json] == [("mine", 1)]


def test_a_dry_run_makes_no_log(bench, cli):
    assert f"Chose {SONNET}" in cli("route", "--dry-run", "hi").out
    assert not os.path.exists(bench.db)


def test_the_file_options_work_before_and_after_the_command(cli, tmp_path):
    cli("--db", tmp_path / "other.db", "route", "hi")
    assert cli("replay", "--db", tmp_path / "other.db", "--json").json["turns"] == 1


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["route"], 2, "Give a message"),
        (["route", "@sonet hi"], 2, "did you mean"),
        (["ask", "/modle opus"], 2, "did you mean /model"),
        (["ask", "/undo it all"], 2, "Usage: /undo"),
        (["route", "--transcript", "missing.json"], 2, "cannot be read"),
        (["route", "hi", "--config", "missing.yaml"], 2, "no such file"),
        (["route", "hi", "--db", "."], 1, "cannot be opened"),
        (["route", "hi", "--db", "oracle://u:hunter2@127.0.0.1/x"], 2, "cannot hold a log"),
        (["replay", "--db", "typo.db"], 2, "no log at typo.db"),
        (["history", "\udcff"], 2, "printable"),
        (["show"], 2, "no turn has been routed"),
        (["show", "abc"], 2, 'no turn "abc"'),
        (["forget", "abc"], 2, 'no session "abc"'),
        (["catalog", "route.decide"], 2, 'did you mean "route.decided"'),
    ],
)
def test_bad_input_gets_a_message_and_a_status(cli, arguments, status, said):
    result = cli(*arguments)
    assert (result.status, said in result.err, "hunter2" in result.err) == (status, True, False)


def test_text_cannot_steer_the_terminal(bench, cli):
    bench.write(rule("{}", name='"[red]x\\e[2J"'))
    shown = cli("route", "\x1b]0;title\x07 [bold]hi[/bold] :smile:").out
    for out in (shown, cli("history").out, cli("rules", "show").out):
        assert "\x1b" not in out and "\x07" not in out
    assert "[bold]hi[/bold] :smile:" in shown and "[red]x" in shown


def test_cost_and_models_report_what_was_recorded(bench, cli):
    session = bench.open(clock=None).session("s")
    with session.begin_turn("hi") as turn:
        turn.call_succeeded(1000, 100, cached_tokens=2000)
    fail(session, "opus", times=5)
    report = cli("cost", "--days", "2", "--json").json
    assert report["total_usd"] == "0.0051"
    assert [(m["model"], m["calls"]) for m in report["models"]] == [(SONNET, 1), (OPUS, 5)]
    assert "repeated failures until" in cli("models").out
    assert "unavailable" in cli("doctor").out
    for command in ("cost", "models", "history", "catalog"):
        assert max(map(len, cli(command).out.splitlines())) <= 80


def test_exported_events_follow_the_catalogs_schemas(bench, cli):
    session = bench.session(rule("{}"))
    route(session)
    fail(session, "opus", "auth", detail="no")
    catalog = {kind["type"]: kind for kind in cli("catalog", "--json").json}
    lines = [json.loads(line) for line in cli("log", "export").out.splitlines()]
    for line in lines:
        jsonschema.validate(line["payload"], catalog[line["type"]]["schema"])
    assert json.loads(cli("log", "tail", "-n", "1").out) == lines[-1]


def test_import_fills_continues_and_refuses(bench, cli, tmp_path):
    session, copy, file = bench.session(name="s"), tmp_path / "copy.db", tmp_path / "x.jsonl"

    def imported(text):
        file.write_bytes(gzip.compress(text.encode()))
        return cli("log", "import", file, "--db", copy, "--json")

    route(session, "private-words")
    early = cli("log", "export").out
    assert imported(early).json == {"added": 5, "already_present": 0}
    bench.router.forget("s")
    route(session)
    late = cli("log", "export").out
    lines = late.splitlines(keepends=True)
    for broken, said in {
        late[:-30]: "x.jsonl:10: not a whole event",
        "".join(lines[:7] + lines[8:]): "expected event 8",
        late.replace('"tester"', '"other"'): "already holds another event 1",
        late.replace('"format":1', '"format":2'): "log format 2",
    }.items():
        assert said in imported(broken).err
        assert cli("log", "export", "--db", copy).out == early
    assert imported(late).json == {"added": 5, "already_present": 5}
    assert cli("log", "export", "--db", copy).out == late


def test_rules_check_watch_reports_each_save(bench):
    command = [sys.executable, "-m", "turnout", "rules", "check", "--watch", bench.policy]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        try:
            assert "has 0 rules" in watcher.stdout.readline()
            bench.write(rule("{}"))
            assert any("has 1 rule" in line for line in watcher.stdout)
        finally:
            watcher.kill()


def test_routing_needs_no_environment_no_network_and_no_sdk(tmp_path):
    policy = Path(tmp_path, "local.yaml")
    policy.write_text("global_default: ollama:q\nmodels: {'ollama:q': {}}")
    program = f"""
import sys
def watch(event, arguments):
    assert event not in ("socket.connect", "socket.getaddrinfo"), event
sys.addaudithook(watch)
from turnout import Router
session = Router.open({str(policy)!r}, ":memory:").session()
print(session.command("/rules check")[:2], session.begin_turn("hi").model)
print({{"openai", "anthropic", "textual", "mcp", "sklearn", "typer"}} & set(sys.modules))
"""
    env = {"HOME": str(tmp_path)}
    out = subprocess.check_output([sys.executable, "-c", program], env=env, text=True)
    assert out == "ok ollama:q\nset()\n"


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_nothing_heavy(flag):
    command = [sys.executable, "-X", "importtime", "-m", "turnout", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"sqlalchemy", "numpy", "msgspec", "rich.console", "turnout.engine"}


def test_the_help_lists_every_command(cli):
    listed = cli("--help").out
    assert all(f"\n  {name} " in listed for name in Commands())
    assert (cli().status, cli().out) == (2, listed)


def test_a_session_from_another_folder_is_named_and_not_written_in_unasked(bench, cli, monkeypatch):
    for name in ("first/sub", "second"):
        (bench.folder / name).mkdir(parents=True)
    first = str(bench.folder / "first")
    cli("route", "-s", "main", "-w", first, "hi")
    monkeypatch.chdir(bench.folder / "second")
    assert first in cli("route", "-s", "main", "hi").err
    for flags in (["--allow-writes"], ["--allow-shell", "-w", "."]):
        refused = cli("ask", "-s", "main", *flags, "/cost")
        assert (refused.status, f"--workspace {first}" in refused.err) == (2, True)
    assert cli("ask", "-s", "main", "--allow-writes", "-w", first, "/cost").status == 0
    monkeypatch.chdir(bench.folder / "first/sub")
    assert cli("ask", "-s", "main", "--allow-writes", "/cost").status == 0


def test_another_users_session_is_refused_by_commands_and_named_by_the_library(bench, cli):
    route(bench.open(env=KEYS | {"TURNOUT_USER": "ada"}).session("s1"))
    for command in (["route"], ["ask"], ["ask", "--background"]):
        refused = cli(*command, "-s", "s1", "hi")
        assert (refused.status, "ada's" in refused.err) == (2, True)
    assert "ada began" in route(bench.open().session("s1")).notices[0]


def test_rate_and_show_mean_the_last_turn_that_the_user_typed(bench, cli):
    mate = bench.open(env=KEYS | {"TURNOUT_USER": "ada"})
    route(mate.session())
    assert "ada's" in cli("show").err
    assert cli("rate", "bad").status == 2
    with bench.open().session().begin_turn("@opus plan") as typed:
        typed.delegate("fast", "a task").end()
    councils = Councils(bench.router, adapter=FakeModel())
    asyncio.run(councils.run("ask", "Which?", members=["haiku", "mini"], roots=bench.folder))
    route(mate.session())
    assert cli("show", "--json").json["turn_id"] == typed.id
    assert cli("rate", "bad", "--json").json["turn_id"] == typed.id


def test_the_log_as_json_cannot_steer_a_terminal(bench, cli):
    said = "é \u202e \x9b2J \u2028 \x7f \\"
    route(bench.session(), said)
    for command in ("tail", "export"):
        out = cli("log", command).out
        assert not set(out) & set("\u202e\x9b\u2028\x7f")
        assert json.loads(out.splitlines()[-3])["content"]["message"] == said


@pytest.mark.parametrize("terminal", [False, True])
def test_an_answer_is_escaped_only_for_a_terminal(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    write_answer("a\fb\r\n\x1b[2J")
    assert capsys.readouterr().out == ("a\\x0cb\n\\x1b[2J" if terminal else "a\fb\r\n\x1b[2J")
