import asyncio
import os
import pty
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tests.repositories import everything, repository, sh
from tests.servers import Raw, events_for
from turnout.adapters.launcher import landlock_version
from turnout.agent import FakeModel
from turnout.council import Councils


def runs(command):
    def answer(seen):
        if "tool_result" in str(seen.body["messages"][-1]):
            return events_for(seen.path, "Done.")
        return events_for(seen.path, "Let me see.", [("1", "shell", {"command": command})])

    return answer


@pytest.fixture
def repo(bench, stub, tmp_path, monkeypatch):
    bench.write(f"providers: {{anthropic: {{base_url: '{stub.url}'}}}}")
    monkeypatch.chdir(folder := repository(tmp_path / "repo"))
    return folder


def test_a_tree_is_continued_reviewed_and_applied(bench, cli, stub, repo):
    before = everything(repo)
    stub.play(runs("echo more >> app.py"))
    first = cli("ask", "go", "--worktree", "--allow-shell", "--json")
    name = first.json["worktree"]["id"]
    assert f"turnout job apply {name}" in first.json["worktree"]["next"]
    assert first.err.endswith(f"turnout job discard {name}\n")
    assert name in cli("ask", "-c", "again", "--allow-shell").err
    assert "+more\n+more\n" in cli("job", "diff").out and everything(repo) == before
    assert f"turnout job diff {name}" in cli("doctor").out

    model = FakeModel('{"findings": []}')
    councils = Councils(bench.router, adapter=model)
    run = asyncio.run(councils.run("review", members=["opus", "haiku"], worktree=name))
    assert run.files == ["app.py (diff)"] and all(each.read_only for each in model.requests)

    (repo / "app.py").write_text("mine\n")
    refused = cli("job", "apply", name, "--json")
    assert (refused.status, refused.json["conflicts"]) == (1, ["app.py"])
    (repo / "app.py").write_text("wrong\n")
    assert cli("job", "apply").status == 0
    assert (repo / "app.py").read_text() == "wrong\nmore\nmore\n"
    assert name not in cli("doctor").out and bench.replay().diverged == 0


def test_a_job_gets_tools_and_resumes_in_its_tree(bench, cli, stub, repo):
    waiting, seen_by_then = threading.Event(), "echo ${ANTHROPIC_API_KEY:-no key} >> made"

    def hang(_):
        waiting.set()
        stub.stopping.wait()

    stub.play(runs(seen_by_then), hang, runs(seen_by_then))
    job = cli("ask", "go", "--background", "--worktree", "--allow-shell").out.strip()
    assert waiting.wait(30)
    assert "still running" in cli("job", "apply", job).err
    cli("job", "cancel", job)
    stub.play(
        *[
            lambda seen: events_for(seen.path, "", [("2", "shell", {"command": "echo 2 >> made"})]),
            "Done.",
        ]
    )
    run = cli("job", "resume", job, "--json").json
    assert (run["status"], run["answer"]) == ("completed", "Done.")
    assert "+no key\n+2\n" in cli("job", "diff", job).out and not (repo / "made").exists()

    assert "job discard" in cli("forget", job).err
    assert "| git apply" in cli("job", "apply", job).err
    assert cli("job", "discard", job).status == 0 and not Path(run["worktree"]["path"]).exists()


@pytest.mark.skipif(sys.platform != "linux" or landlock_version() < 4, reason="needs Landlock")
def test_the_sandbox_keeps_the_shell_and_the_check_out_of_the_checkout(cli, stub, repo):
    before = everything(repo)
    stub.play(runs(f"touch {repo}/by-shell; git status --short > made"))
    check = f"touch {repo}/by-check; grep made made"
    done = cli("ask", "go", "--worktree", "--sandbox", "--allow-shell", "--check", check)
    assert done.status == 0 and everything(repo) == before


def test_a_check_with_an_agent_cli_that_writes(bench, cli, repo, tmp_path):
    script = tmp_path / "agent"
    script.write_text("#!/bin/sh\necho near >> app.py; echo Done.\n")
    script.chmod(0o755)
    provider = f"{{transport: cli, kind: agy, command: {script}, allow_writes: true}}"
    model = "models: {'agy:default': {tier: deep}}"
    bench.write(f"providers: {{agy: {provider}}}\n{model}", "agy:default")
    before = everything(repo)
    failed = cli("ask", "go", "--check", "grep right app.py", "--json")
    assert (failed.status, failed.json["passed"]) == (1, False)
    assert "+near" in Path(failed.json["attempts"][0]["patch"]).read_text()
    assert cli("ask", "go", "--check", "grep near app.py", "--worktree").status == 0
    assert "+near" in cli("job", "diff").out and everything(repo) == before
    cli("forget", failed.json["session_id"])
    assert not Path(failed.json["attempts"][0]["patch"]).exists()


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL])
def test_uncommitted_work_outlasts_a_hangup_and_a_kill(bench, cli, stub, repo, number):
    sh(repo, "echo wip >> app.py; echo notes > mine")
    before, (ours, theirs) = everything(repo), pty.openpty()
    stub.play(runs("git reset -q --hard; git clean -fdq; touch begun; sleep 30"))
    words = ["ask", "go", "--allow-shell", "--check", "false"]
    command = [sys.executable, "-m", "turnout", *words, "--config", bench.policy]
    streams = {"stdin": subprocess.DEVNULL, "stdout": theirs, "stderr": theirs}
    with subprocess.Popen(command, **streams) as process:
        os.close(theirs)
        while not (repo / "begun").exists():
            assert process.poll() is None, os.read(ours, 2000)
            time.sleep(0.02)
        assert "earlier check" not in cli("doctor").out
        os.close(ours)
        process.send_signal(number)
    if number == signal.SIGHUP:
        assert process.returncode == 129 and "earlier check" not in cli("doctor").out
    else:
        [way_back] = (line for line in cli("doctor").out.splitlines() if "--git-dir" in line)
        assert way_back.strip() in cli(*words[:-1], "true").err
        sh(repo.parent, f"{way_back}; rm repo/begun")
    assert everything(repo) == before


def test_an_outage_of_every_model_is_still_reported(cli, stub, repo):
    stub.play(Raw(500, {}))
    done = cli("ask", "go", "--allow-shell", "--check", "false", "--json")
    assert (done.status, done.json["passed"], done.json["text"]) == (1, False, "")


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        ("--check false --background", "cannot run with --background"),
        ("--check-timeout 5", "needs --check"),
        ("--allow-network", "needs --sandbox"),
    ],
)
def test_flags_that_do_not_go_together(cli, flags, why):
    refused = cli("ask", "go", *flags.split())
    assert refused.status == 2 and why in refused.err
