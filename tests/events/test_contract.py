"""What every store promises."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta

import pytest

from tests.events import crowd
from tests.events.support import row, sql
from tests.forked import PROCESSES
from tests.support import HAIKU, OPUS, SONNET, SQL, Bench, fail, route, rule, teach
from turnout import Image, InputError, LogError, NoModelAvailable
from turnout.events.query import Query
from turnout.events.store import Store

pytestmark = pytest.mark.both_stores


@pytest.fixture
def store(db):
    with Store(db) as opened:
        yield opened


def append(store, **columns):
    with store.writing():
        store.insert([row(store.head() + 1, **columns)])


def test_rows_come_back_in_order_and_byte_for_byte(store):
    payload, content = '{"b":  "é 🙂 \\u0000 100%s",\t"a": 1.10}', bytes(range(256))
    rows = [row(n, payload=payload, content=content, at=2**60) for n in range(1, 601)]
    with store.writing():
        store.insert(rows)
    assert list(store.rows()) == rows
    assert list(store.rows(after=255, upto=513)) == rows[255:513]


def test_a_selection_by_session_type_and_turn(store):
    append(store, session="a'; --", type_="turn.completed", turn="abc1")
    append(store, session="B", type_="route.decided", turn="abc2", content=b"1")
    append(store, session="b", type_="route.decided", turn="abd")
    assert [r[0] for r in store.rows(session="a'; --")] == [1]
    assert [r[10] for r in store.rows(Query(types=["route.decided"], content=False))] == [None] * 2
    assert [store.decisions(start) for start in ("abc", "ab", "a-b", "AB")] == [[2], [2, 3], [], []]
    assert [r[0] for r in store.rows(newest_first=True, batch=2)] == [3, 2, 1]


def test_a_write_lands_whole_or_not_at_all(store):
    with pytest.raises(LogError), store.writing():
        store.insert([row(1, content=b"1"), row(2)])
        store.insert([row(2)])
    append(store)
    assert list(store.rows()) == [row(1)]


@pytest.mark.parametrize("commits", [True, False])
def test_a_tailing_reader_neither_misses_a_late_commit_nor_waits_for_it(db, store, commits):
    with Store(db) as other, Store(db) as reader, ThreadPoolExecutor() as threads:
        with suppress(InterruptedError), store.writing():
            store.insert([row(1, session="slow")])
            second = threads.submit(append, other, session="quick")
            with pytest.raises(TimeoutError):
                second.result(0.2)
            assert list(reader.rows()) == []
            if not commits:
                raise InterruptedError
        second.result()
        expected = ["slow", "quick"] if commits else ["quick"]
        assert [(r[0], r[5]) for r in reader.rows()] == list(enumerate(expected, 1))


def test_ten_processes_open_a_new_log_at_once_and_every_event_lands(bench):
    bench.write("rules: [{when: {cost_today_exceeds_usd: 1.5}, use: haiku}]")
    given = (bench.policy, bench.db, PROCESSES.Barrier(10))
    writers = [
        PROCESSES.Process(target=crowd.write_thirty_turns, args=(*given, f"s{n}"), daemon=True)
        for n in range(10)
    ]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert [writer.exitcode for writer in writers] == [0] * 10
    events = bench.events()
    assert [event.position for event in events] == list(range(1, 1 + 1 + 10 + 300 * 4))
    assert bench.events("route.decided")[-1].payload.chosen_model == HAIKU
    assert bench.replay().verified == 300


def test_routers_share_health_spend_and_learning(bench):
    bench.write(rule("{cost_today_exceeds_usd: 5, message_matches: budget}", "haiku"))
    theirs, ours = bench.open().session("theirs"), bench.open().session("ours")
    assert [route(ours, text).model for text in ("budget", SQL)] == [SONNET, SONNET]
    with theirs.begin_turn("hi") as turn:
        turn.call_succeeded(cost_usd=6)
    bench.open()
    teach(bench, [(SQL, {"opus": (1, 0.01), "sonnet": (0, 0.01)})] * 10)
    assert [route(ours, text).model for text in ("budget", SQL)] == [HAIKU, OPUS]
    fail(theirs, OPUS, times=5)
    assert route(ours, SQL).model == SONNET


def test_skewed_clocks_do_not_break_replay(bench):
    bench.write(rule("{cost_today_exceeds_usd: 3}"))
    skews = (timedelta(hours=-13), timedelta(0), timedelta(seconds=200), timedelta(days=400))
    routers = [bench.open(clock=lambda skew=skew: bench.clock() + skew) for skew in skews]
    for step in range(40):
        session = routers[step % 4].session(f"s{step % 3}")
        if step % 7 == 3:
            with suppress(NoModelAvailable):
                fail(session, OPUS, times=5)
        else:
            with session.begin_turn("hi") as turn:
                turn.call_succeeded(cost_usd=1)
        bench.clock.advance(40)
    assert {e.payload.chosen_model for e in bench.events("route.decided")} >= {SONNET, OPUS}
    assert bench.replay().verified == 40


@pytest.mark.parametrize("damage", ["data = SUBSTR(data, 2)", "position = 1", "checksum = 0"])
def test_a_damaged_snapshot_is_rebuilt(bench, damage):
    session = bench.session(rule("{cost_today_exceeds_usd: 59}"), name="s")
    for _ in range(60):
        with session.begin_turn("hi") as turn:
            turn.call_succeeded(cost_usd=1)
    bench.close()
    assert sql(bench.db, "SELECT name FROM snapshots WHERE name LIKE '%/world'")
    sql(bench.db, f"UPDATE snapshots SET {damage}")
    assert route(bench.session(name="s")).model == OPUS
    assert bench.replay().verified == 61


def test_another_programs_tables_are_refused_and_left_alone(db):
    sql(db, "CREATE TABLE events (x INTEGER)")
    with pytest.raises(LogError, match="another program's tables"):
        Store(db)
    assert sql(db, "SELECT x FROM events") == []


def test_a_later_format_is_refused(db, store):
    sql(db, "UPDATE turnout_meta SET value = '99'")
    with pytest.raises(LogError, match="log format 99"):
        Store(db)


def test_a_closed_router_says_so(bench):
    session = bench.session()
    bench.close()
    with pytest.raises(LogError, match="closed"):
        session.begin_turn("hi")


def test_what_an_import_could_not_take_is_never_written(bench):
    session = bench.session()
    with pytest.raises(InputError, match="60 MB"):
        session.begin_turn("compare", images=[Image("image/png", bytes(18 << 20))] * 3)
    assert route(session).model == SONNET


@pytest.mark.parametrize("cut", [lambda text: text[:-40], lambda text: text.rsplit("\n", 2)[0]])
def test_a_cut_off_export_is_refused_whole(bench, cli, cut):
    source = Bench(bench.folder, str(bench.folder / "source.db"))
    route(source.session())
    source.close()
    (bench.folder / "log.jsonl").write_text(cut(cli("log", "export", "--db", source.db).out))
    said = cli("log", "import", bench.folder / "log.jsonl")
    assert (said.status, bench.events()) == (2, [])
    assert "Nothing was imported" in " ".join(said.err.split())


def test_an_empty_export_is_no_success(bench, cli):
    (bench.folder / "log.jsonl").touch()
    assert cli("log", "import", bench.folder / "log.jsonl").status == 2
