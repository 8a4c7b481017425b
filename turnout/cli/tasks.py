"""`turnout tasks`."""

from __future__ import annotations

import os
import shlex
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from turnout import InputError, Router, TurnoutError
from turnout.agent import CHECK_SECONDS, Sandbox
from turnout.cli import output
from turnout.cli.inputs import require_writable
from turnout.cli.options import Config, NoSandbox, TaskNetwork
from turnout.cli.signals import run_until_stopped
from turnout.schemas.saving import save
from turnout.schemas.text import count, excerpt
from turnout.trials import Mined, Mining, task_file


def tasks(
    test: Annotated[
        str,
        typer.Option(
            "--test", "--check", metavar="COMMAND", help="Runs the tests, such as 'pytest -q'."
        ),
    ],
    repo: Annotated[str, typer.Argument(metavar="[REPO]", help="A git checkout.")] = ".",
    from_git: Annotated[
        bool, typer.Option("--from-git", help="Take the tasks from the repository's commits.")
    ] = False,
    revisions: Annotated[str, typer.Option(metavar="RANGE", help="Such as v1.0..main.")] = "HEAD",
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Default: print it.")] = None,
    limit: Annotated[
        int, typer.Option("--limit", "-n", min=1, metavar="N", help="Tasks to find.")
    ] = 30,
    commits: Annotated[
        int, typer.Option(min=1, max=100_000, metavar="N", help="The most to look at.")
    ] = 500,
    test_files: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="Tests with no telling name.")
    ] = None,
    timeout: Annotated[
        int, typer.Option(min=1, max=86_400, metavar="SECONDS", help="For each run of the tests.")
    ] = CHECK_SECONDS,
    parallel: Annotated[int, typer.Option(min=1, max=64, metavar="N", help="Commits at once.")] = 2,
    no_sandbox: NoSandbox = False,
    allow_network: TaskNetwork = False,
    config: Config = None,
) -> None:
    if not from_git:
        raise InputError("Say where the tasks come from: --from-git.")
    if out and os.path.lexists(out):
        raise InputError(f"{out} already exists; remove it, or choose another name.")
    if out:
        require_writable(out)
    mining = Mining(
        Path(repo).expanduser().absolute(),
        test,
        revisions,
        tuple(test_files or ()),
        limit,
        commits,
        parallel,
        timeout,
        None if no_sandbox else Sandbox(network=allow_network),
    )
    # The policy says which variables hold keys, which the tests are not given.
    with Router.open(config, ":memory:") as router:
        tried = run_until_stopped(mining.run(router, _progress))
    reasons = Counter(each.left_out for each in tried)
    found = reasons.pop(None, 0)
    output.warn(f"{count(found, 'task')} from {count(len(tried), 'commit')}.", "")
    for reason, times in reasons.most_common(6):
        output.warn(f"  {times:,} left out: {reason}", "dim")
    if not found:
        raise TurnoutError(_advice(tried))
    page = task_file(mining, tried, Path(out).absolute().parent if out else None)
    if out:
        save(Path(out), page.encode())
        output.warn(f"Next: turnout trial {shlex.quote(out)} --models A,B", "")
    else:
        output.write_answer(page)


def _progress(done: Mined) -> None:
    if done.check:
        what = f"{done.commit[:12]} {excerpt(done.message, 40)}"
        output.warn(f"- {what}: {done.left_out}" if done.left_out else f"✓ {what}", "dim")


def _advice(tried: list[Mined]) -> str:
    if failed := next((each for each in tried if each.output), None):
        return (
            f"At {failed.commit[:12]}, the tests ended with {failed.output}\n"
            "They run in a fresh copy, with no network and no way to read your checkout. If the "
            "project is installed from there, point the command at the copy, as in "
            "PYTHONPATH=src pytest. See also --allow-network and --no-sandbox."
        )
    if any(each.check for each in tried):
        return "No commit's tests failed before it. They may be testing an installed copy."
    return "No commit changes both code and tests. If yours have unusual names, give --test-files."
