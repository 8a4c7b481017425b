"""kill -9 at random moments. With TURNOUT_LONG_TESTS=1, a thousand times on each store."""

import random
import signal
import time
from itertools import pairwise

import pytest

from tests.events import victim
from tests.forked import PROCESSES
from tests.support import LONG
from turnout.events.store import Store
from turnout.journal.state import State

KILLS = 1000 if LONG else 20
POLICY = """
rules:
  - {when: {cost_today_exceeds_usd: 0.01, message_matches: '^design'}, use: opus}
pattern: {min_sample_size: 1, explore: [haiku, mini]}
"""
WRITTEN_TOGETHER = {"route.decided": "turn.started", "llm.call_succeeded": "message.recorded"}


def kill_writers(bench, notes):
    """Two at a time, so that one often dies with the lock while the other waits for it."""
    dice = random.Random(0)

    def start(session):
        news, started = PROCESSES.Pipe(duplex=False)
        given = (bench.policy, bench.db, session, notes, dice.random(), started)
        process = PROCESSES.Process(target=victim.write, args=given, daemon=True)
        process.start()
        started.close()
        # One in five is not given the time to open the log.
        for _ in range(dice.choice([1, 2, 2, 2, 2])):
            news.recv()
        return process, news

    for _ in range(KILLS // 2):
        writers = [start("a"), start("b")]
        for process, news in dice.sample(writers, 2):
            time.sleep(dice.uniform(0, 0.03))
            process.kill()
            process.join()
            news.close()
            assert process.exitcode == -signal.SIGKILL


def folded(store):
    state = State(store, store.head())
    return state.world, state.session("a"), state.session("b"), state.index.save()


@pytest.mark.both_stores
def test_killed_writers_lose_nothing_acknowledged_and_leave_nothing_half_written(bench):
    bench.write(POLICY)
    notes = bench.folder / "acknowledged"
    kill_writers(bench, notes)
    events = bench.events()
    acknowledged = set(notes.read_text().split("\n")[:-1])
    assert len(acknowledged) > KILLS
    assert acknowledged <= {f"{event.type} {event.turn_id}" for event in events}
    assert [event.position for event in events] == list(range(1, len(events) + 1))
    for event, following in pairwise([*events, events[0]]):
        if event.type in WRITTEN_TOGETHER:
            assert following.type == WRITTEN_TOGETHER[event.type]
            assert event.content or following.content
    report = bench.replay()
    assert report.verified == report.turns
    with Store(bench.db) as store:
        with_snapshots = folded(store)
        store.drop_snapshots()
        assert folded(store) == with_snapshots
    print(f"{KILLS} kills, {len(acknowledged):,} acknowledged writes, {report.turns:,} turns")
