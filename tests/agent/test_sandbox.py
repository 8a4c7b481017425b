import asyncio
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support import KEYS
from turnout import InputError, ToolCall
from turnout.adapters import launcher
from turnout.adapters.sandbox import seatbelt
from turnout.agent import Agent, FakeModel, Sandbox, workspace_tools
from turnout.agent.checks import run_check

needs_landlock = pytest.mark.skipif(
    sys.platform != "linux" or launcher.landlock_version() < 4, reason="no Landlock"
)


@pytest.fixture
def work(tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "outside").write_text("mine")
    return tmp_path / "work"


async def results(bench, work, *commands, **rules):
    calls = [ToolCall(str(n), "shell", {"command": each}) for n, each in enumerate(commands)]
    router, model = bench.router, FakeModel(calls, "done")
    tools, box = workspace_tools(router), Sandbox(**rules)
    async with Agent(router, tools=tools, allow="shell", adapter=model, sandbox=box) as agent:
        await agent.ask(bench.session(workspace=work), "go")
    assert "sandbox" in model.requests[0].system
    return model.requests[-1].messages[-1].content


@needs_landlock
async def test_a_command_writes_only_in_the_workspace_and_its_own_temporary_folder(bench, work):
    inside = "mkdir a b && echo x > a/f && mv a/f b/ && echo x > /dev/null && cat ../outside"
    outside = ["echo x > ../outside", "rm ../outside", "touch ../new", "mv ../outside ."]
    outside += ["ln -s ../outside l && echo x >> l", "truncate -s 0 ../outside"]
    first, kept, again, *refused = await results(
        bench, work, inside, "echo y > $TMPDIR/t; echo -n $TMPDIR", "cat $TMPDIR/t", *outside
    )
    assert (first.text, again.text) == ("mine", "y\n")
    assert [each.is_error for each in refused] == [True] * len(outside)
    assert ((work.parent / "outside").read_text(), os.path.exists(kept.text)) == ("mine", False)


@needs_landlock
@pytest.mark.parametrize("network", [False, True])
async def test_tcp_needs_to_be_allowed(bench, work, stub, network):
    command = f"exec 3<>/dev/tcp/127.0.0.1/{stub.server_port}"
    [result] = await results(bench, work, command, network=network)
    assert result.is_error != network


@needs_landlock
async def test_a_hidden_folder_cannot_be_read_by_any_name_but_the_workspace_in_it_can(bench, work):
    (work / "own").write_text("own")
    (link := work.parent.with_name(f"{work.parent.name}-link")).symlink_to(work.parent)
    commands = ("cat own; head -c0 /etc/passwd", "cat ../outside", f"cat {link}/outside")
    found = await results(bench, work, *commands, hidden=(str(work.parent),))
    assert [each.is_error for each in found] == [False, True, True]


def test_with_no_landlock_it_refuses_to_run(bench, monkeypatch):
    monkeypatch.setattr(launcher, "landlock_version", lambda: 0)
    monkeypatch.setattr(sys, "platform", "linux")
    with pytest.raises(InputError, match="needs Landlock 4"):
        Agent(bench.router, sandbox=Sandbox())


def test_on_macos_a_path_is_never_part_of_a_rule():
    command = seatbelt(['/a") (allow default'], [], network=False)
    assert ("/a" in command[2], command[3]) == (False, '-DP0=/a") (allow default')


def is_running(pid_file):
    try:
        return Path(f"/proc/{int(pid_file.read_text())}/cmdline").read_bytes() != b""
    except OSError:
        return False


ESCAPES = (
    "setsid sh -c 'echo $$ > p; mv p pid; exec sleep 60' & until [ -e pid ]; do sleep 0.01; done"
)


@needs_landlock
@pytest.mark.parametrize(("then", "passed"), [("true", True), ("sleep 60", False)])
async def test_a_check_that_ends_or_hangs_leaves_nothing_running(bench, work, then, passed):
    command = f"{ESCAPES}; echo -n $ANTHROPIC_API_KEY; {then}"
    checked = await run_check(bench.router, command, work, seconds=30 if passed else 1)
    assert (checked.passed, checked.is_broken, checked.output) == (passed, not passed, "")
    assert not is_running(work / "pid")


@needs_landlock
async def test_a_cancelled_check_leaves_nothing_running(bench, work):
    task = asyncio.create_task(run_check(bench.router, f"{ESCAPES}; sleep 60", work))
    while not (work / "pid").exists():
        await asyncio.sleep(0.01)
    task.cancel()
    await asyncio.wait([task])
    assert not is_running(work / "pid")


CHECKING = """
import asyncio, pathlib, sys, turnout, turnout.agent.checks as checks
asyncio.run(checks.run_check(turnout.Router.open(db=":memory:"), sys.argv[1], pathlib.Path.cwd()))
"""


@needs_landlock
def test_after_a_kill_nothing_runs_or_lies_about(work, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    env = os.environ | KEYS | {"TMPDIR": str(temporary), "PYTHONPATH": os.pathsep.join(sys.path)}
    command = f"mkdir $TMPDIR/d; chmod 0 $TMPDIR/d; {ESCAPES}; sleep 60"
    with subprocess.Popen([sys.executable, "-c", CHECKING, command], cwd=work, env=env) as process:
        while not (work / "pid").exists():
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 20
    while (is_running(work / "pid") or os.listdir(temporary)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert (is_running(work / "pid"), os.listdir(temporary)) == (False, [])
