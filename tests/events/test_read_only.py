"""A log that may not be written is still read, and is written again once it may be."""

import json
import os
import shutil
import subprocess

import pytest

from tests import forked
from tests.events.support import sql
from tests.support import KEYS, route

# Root may write anywhere, unless it gives up CAP_DAC_OVERRIDE and CAP_DAC_READ_SEARCH.
_OBEY_MODES = """
import ctypes, os
if os.getuid() == 0:
    libc, header = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(0x20080522, 0)
    sets = (ctypes.c_uint32 * 6)()
    assert libc.capget(header, sets) == 0
    sets[:3] = [each & ~0b110 for each in sets[:3]]
    assert libc.capset(header, sets) == 0
"""


def run(program, *arguments):
    done = forked.python(_OBEY_MODES + program, *arguments, env=os.environ | KEYS)
    assert done.returncode == 0, done.stderr
    return done.stdout


EVERY_READER = """
import contextlib, io, json, sys
from turnout.cli.main import main
for command in ("history", "show", "cost", "log export", "log tail", "models", "doctor",
                "job list", "council stats", "route --dry-run hi", "replay"):
    out = io.TextIOWrapper(io.BytesIO())
    try:
        with contextlib.redirect_stdout(out):
            main([*command.split(), "--json", "--db", sys.argv[1]])
    except SystemExit as stopped:
        assert not stopped.code, command
print(out.buffer.getvalue().decode())
"""


@pytest.mark.parametrize("backup", ["closed", "with -wal", "with -wal and -shm", "vacuumed"])
def test_a_backup_in_a_read_only_folder_is_read_and_left_as_it_was(bench, backup):
    route(bench.session())
    folder = bench.folder / "backup #1"
    folder.mkdir()
    if backup == "vacuumed":
        sql(bench.db, f"VACUUM INTO '{folder / 'events.db'}'")
    else:
        bench.close() if backup == "closed" else None
        for suffix in ("", *(side for side in ("-wal", "-shm") if side in backup)):
            # By another process, since closing a file here would drop our own locks on it.
            subprocess.run([shutil.which("cp"), bench.db + suffix, folder], check=True)
    before = {path: path.read_bytes() for path in folder.iterdir() if not path.chmod(0o400)}
    folder.chmod(0o500)
    assert json.loads(run(EVERY_READER, folder / "events.db"))["verified"] == 1
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


FOR_A_WHILE = """
import os, sqlite3, sys
from turnout import Log, LogError, Router
policy, db, stale_side_files = sys.argv[1:]
os.chmod(db, 0o400)
if stale_side_files == "True":
    sqlite3.connect(db).execute("SELECT * FROM events").connection.close()
    assert not os.access(db + "-shm", os.W_OK)
with Router.open(policy, db) as router, Log.open(db) as log:
    print(len(log.turns()))
    try:
        router.session("s").begin_turn("refused")
    except LogError as error:
        print(error)
    os.chmod(db, 0o600)
    router.session("s").begin_turn("again").end()
    print(len(log.turns()))
"""


@pytest.mark.parametrize("stale_side_files", [False, True])
def test_a_log_that_was_read_only_for_a_while_goes_on(bench, stale_side_files):
    route(bench.open(clock=None).session("s"))
    bench.close()
    before, refusal, after = run(FOR_A_WHILE, bench.policy, bench.db, stale_side_files).splitlines()
    assert (before, after) == ("1", "2")
    assert "read-only" in refusal
    assert bench.replay().verified == 2
