import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.support import HAIKU, route
from turnout import LogError
from turnout.events.store import Store

WRITER = """
import sys
from turnout import Router
sys.stdin.read()
with Router.open(sys.argv[1], sys.argv[2], assume_configured=True) as router:
    session = router.session(sys.argv[3])
    for _ in range(30):
        with session.begin_turn("hi") as turn:
            turn.call_succeeded(cost_usd="0.01")
"""


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_ten_processes_open_a_new_log_at_once_and_every_event_lands(bench):
    bench.write("rules: [{when: {cost_today_exceeds_usd: 1.5}, use: haiku}]")
    command = [sys.executable, "-c", WRITER, bench.policy, bench.db]
    writers = [subprocess.Popen([*command, f"s{n}"], stdin=subprocess.PIPE) for n in range(10)]
    for writer in writers:
        writer.stdin.close()
    assert [writer.wait() for writer in writers] == [0] * 10
    events = bench.events()
    assert [event.position for event in events] == list(range(1, 1 + 1 + 10 + 300 * 4))
    assert bench.events("route.decided")[-1].payload.chosen_model == HAIKU
    assert bench.replay().verified == 300


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda path: path.write_text("my shopping list, " * 100), "not a Turnout log"),
        (lambda path: sql(path, "CREATE TABLE events (x)"), "another program's tables"),
        (
            lambda path: (Store(path).close(), sql(path, "UPDATE turnout_meta SET value = '99'")),
            "log format 99",
        ),
    ],
)
def test_a_file_that_we_cannot_read_is_refused_and_left_untouched(tmp_path, make, said):
    path = tmp_path / "x.db"
    make(path)
    before = path.read_bytes()
    with pytest.raises(LogError, match=said):
        Store(path)
    assert path.read_bytes() == before


def test_a_url_names_the_same_file(bench):
    route(bench.session())
    with Store(f"sqlite:///{bench.db}") as store:
        assert store.head() == len(bench.events())


def test_a_closed_router_says_so(bench):
    session = bench.session()
    bench.close()
    with pytest.raises(LogError, match="closed"):
        session.begin_turn("hi")
