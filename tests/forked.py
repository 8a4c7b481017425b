"""Real processes that start in milliseconds, forked from one that has done the importing.

For a test that needs a process of its own, to limit it or to let it die. A test of starting up,
of what gets imported, of hash seeds or of the interpreter's exit needs `subprocess`.
"""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path
from subprocess import CompletedProcess

PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(
    [
        *(f"turnout.cli.{name}" for name in ("main", "route", "learn", "log")),
        "turnout.engine.router",
        "turnout.policy.file",
        "psycopg",
        "sqlalchemy.dialects.postgresql",
        "sqlalchemy.dialects.sqlite",
    ]
)


def python(program, *arguments, env=None, cwd=None, stdin=os.devnull):
    """As `python -c`, with its output captured as text. `stdin` is a path."""
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        argv, env = ["-c", *map(str, arguments)], dict(os.environ if env is None else env)
        given = (program, argv, env, cwd or os.getcwd(), (stdin, out, err))
        process = PROCESSES.Process(target=_run, args=given, daemon=True)
        process.start()
        process.join()
        return CompletedProcess(argv, process.exitcode, out.read_text(), err.read_text())


def _run(program, argv, env, cwd, paths):
    for number, (name, path) in enumerate(zip(("stdin", "stdout", "stderr"), paths, strict=True)):
        mode = "w" if number else "r"
        with open(path, mode) as file:
            os.dup2(file.fileno(), number)
        setattr(sys, name, open(number, mode, buffering=1, closefd=False))  # noqa: SIM115
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    sys.argv = argv
    sys.path.insert(0, os.getcwd())
    exec(program, {"__name__": "__main__"})
