import os
import stat
import tempfile
from pathlib import Path

import pytest

from tests import forked
from tests.events.support import sql
from tests.support import Bench, route
from turnout import LogError
from turnout.events.store import Store

# A cap on file size fails a write as a full disk does, and needs no privileges.
FILLS_THE_DISK = """
import resource, sys
from turnout import LogError, Router
with Router.open(sys.argv[1], sys.argv[2], assume_configured=True) as router:
    session, begun = router.session("s"), 0
    _, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[3]), hard))
    try:
        while True:
            with session.begin_turn("words " * 500) as turn:
                begun += 1
                turn.call_succeeded(cost_usd=1)
    except LogError as error:
        resource.setrlimit(resource.RLIMIT_FSIZE, (hard, hard))
        session.begin_turn("there is room again").end()
        print(begun + 1, error)
"""
# Root may write anywhere, so it steps down once everything has been imported.
WITHOUT_RIGHTS = """
import os, sys
from turnout import LogError, Router
Router.open(None, ":memory:").close()
if os.getuid() == 0:
    os.setuid(65534)
try:
    Router.open(sys.argv[1], sys.argv[2], assume_configured=True).session().begin_turn("hi")
except LogError as error:
    print(error)
"""


def output_of(program, *arguments):
    done = forked.python(program, *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("room", [300_000, 312_000, 324_000])
def test_a_full_disk_is_a_clear_error_and_nothing_acknowledged_is_lost(bench, room):
    turns, error = output_of(FILLS_THE_DISK, bench.policy, bench.db, room).split(" ", 1)
    assert "free" in error
    assert bench.replay().verified == int(turns) > 1
    assert sql(bench.db, "PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize("name", ["events.db", "new.db"])
def test_a_read_only_folder_is_a_clear_error(name):
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        route(bench.session())
        bench.close()
        Path(bench.db).chmod(0o444)
        bench.folder.chmod(0o555)
        assert "writable" in output_of(WITHOUT_RIGHTS, bench.policy, bench.folder / name)
        bench.folder.chmod(0o700)
        assert bench.replay().verified == 1


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda path: path.write_text("my shopping list, " * 100), "not a Turnout log"),
        (lambda path: sql(path, "CREATE TABLE events (x)"), "another program's tables"),
        (
            lambda path: (Store(path).close(), sql(path, "UPDATE turnout_meta SET value = '99'")),
            "log format 99",
        ),
        (lambda path: (Store(path).close(), os.truncate(path, 9000)), "damaged"),
    ],
)
def test_a_file_that_we_cannot_read_is_refused_and_left_untouched(tmp_path, make, said):
    path = tmp_path / "x.db"
    make(path)
    before = path.read_bytes()
    with pytest.raises(LogError, match=said):
        Store(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("setting", "level"), [("", 1), ("1", 2)], ids=["normal", "full"])
def test_the_durable_setting_syncs_every_commit(bench, setting, level):
    bench.env["TURNOUT_DURABLE"] = setting
    database = bench.router._journal.store._db
    assert database.execute("PRAGMA synchronous") == [(level,)]


def test_the_files_are_private(bench):
    route(bench.session())
    modes = {stat.S_IMODE(path.stat().st_mode) for path in bench.folder.glob("events.db*")}
    assert modes == {0o600}
