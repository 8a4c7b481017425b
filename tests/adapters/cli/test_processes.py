"""The runner keeps its limits, and nothing that it started outlives it."""

import asyncio
import subprocess
import sys
from pathlib import Path

import pytest

from turnout.adapters import processes
from turnout.adapters.processes import Limits, TimedOut, TooMuchOutput, spawn

AMPLE = Limits(total_seconds=30)
STUBBORN = """
import os, signal, time
parent = os.getpid()
if not os.fork():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.write(1, b"%d %d" % (parent, os.getpid()))
time.sleep(60)
"""
HOST = """
import asyncio, sys
from turnout.adapters.processes import Limits, spawn

async def main():
    argv = [sys.executable, "-IS", "-c", sys.argv[1]]
    async with spawn(argv, env={}, limits=Limits(total_seconds=60)) as child:
        print((await anext(child.output())).decode().strip(), flush=True)
        exec(sys.argv[2])

asyncio.run(main())
"""


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(processes, "_KILL_AFTER_SECONDS", 0.1)


def python(code, limits=AMPLE, **options):
    return spawn([sys.executable, "-IS", "-u", "-c", code], env={}, limits=limits, **options)


async def read(child, into=None):
    into = bytearray() if into is None else into
    async for chunk in child.output():
        into += chunk
    return into


async def both_gone(printed):
    parent, grandchild = printed.decode().split()
    for _ in range(100):
        listed = subprocess.run(
            ["ps", "-o", "stat=", "-p", f"{parent},{grandchild}"], capture_output=True, text=True
        )
        if all(state.startswith("Z") for state in listed.stdout.split()):
            return True
        await asyncio.sleep(0.05)
    return False


async def test_large_input_comes_back_with_the_status_and_the_tail_of_stderr():
    code = "import sys; sys.stderr.write('e' * 10**6 + 'end'); print(input()); sys.exit(3)"
    async with python(code, stdin=b"x" * 3_000_000) as child:
        assert await read(child) == b"x" * 3_000_000 + b"\n"
    assert child.status == 3
    assert child.stderr.endswith("end") and len(child.stderr) < 20_000


async def test_input_may_go_unread_and_stderr_may_be_merged():
    async with python("raise SystemExit('no')", stdin=b"x" * 10**6, merge_stderr=True) as child:
        assert await read(child) == b"no\n"


async def test_our_own_streams_are_not_inherited(capfd):
    async with python("import os; print(os.read(0, 9)); os.write(2, b'noise')") as child:
        assert await read(child) == b"b''\n"
    assert capfd.readouterr() == ("", "")


async def test_output_is_cut_at_the_cap():
    got = bytearray()
    async with python("while 1: print('y')", Limits(total_seconds=30, output_bytes=999)) as child:
        with pytest.raises(TooMuchOutput):
            await read(child, got)
    assert len(got) == 999


async def test_an_answer_within_the_grace_is_kept():
    limits = Limits(total_seconds=0.01, grace_seconds=20)
    async with python("import time; time.sleep(0.1); print('late')", limits) as child:
        assert await read(child) == b"late\n"


async def test_output_puts_off_the_idle_timeout():
    code = "import time\nfor _ in range(8): print(end='.'); time.sleep(0.1)\ntime.sleep(60)"
    got = bytearray()
    async with python(code, Limits(total_seconds=30, idle_seconds=0.6)) as child:
        with pytest.raises(TimedOut, match="printed nothing"):
            await read(child, got)
    assert got == b"." * 8


async def test_a_stubborn_grandchild_is_gone_after_a_timeout():
    got = bytearray()
    async with python(STUBBORN, Limits(total_seconds=0.6)) as child:
        with pytest.raises(TimedOut, match="did not finish"):
            await read(child, got)
        assert await both_gone(got)


@pytest.mark.parametrize("cancels", [1, 2])
async def test_a_stubborn_grandchild_is_gone_after_a_cancel(cancels):
    printed = asyncio.Queue()

    async def run():
        async with python(STUBBORN) as child:
            async for chunk in child.output():
                printed.put_nowait(chunk)

    task = asyncio.create_task(run())
    pids = await printed.get()
    for _ in range(cancels):
        task.cancel()
        await asyncio.sleep(0.01)
    with pytest.raises(asyncio.CancelledError):
        await task
    assert await both_gone(pids)


async def test_a_grandchild_that_holds_the_pipe_does_not_hold_up_the_end():
    code = STUBBORN.replace("time.sleep(60)", "time.sleep(0.3 if os.getpid() == parent else 60)")
    async with python(code) as child:
        assert await both_gone(await read(child))
    assert child.status == 0


async def test_a_stubborn_grandchild_is_gone_after_our_own_exit():
    endings = ["sys.exit()", *(f"import os; os.kill(os.getpid(), {n})" for n in (15, 9))]
    hosts = [
        subprocess.Popen(
            [sys.executable, "-c", HOST, STUBBORN, ending],
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parents[3],
        )
        for ending in endings
    ]
    for host in hosts:
        assert await both_gone(host.communicate(timeout=30)[0])
    assert [host.returncode for host in hosts] == [0, -15, -9]
