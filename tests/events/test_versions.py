import pytest

from tests.events.support import row
from tests.support import SONNET, route
from turnout import LogError
from turnout.events import codec
from turnout.events.store import Store
from turnout.schemas.all_events import CATALOG
from turnout.schemas.events import StickyChanged


def test_an_old_version_is_upgraded_as_it_is_read(monkeypatch):
    name = "session.sticky_changed"
    second = CATALOG[name]._replace(upgrades=(lambda old: {"model": old["alias"]},))
    monkeypatch.setitem(CATALOG, name, second)
    monkeypatch.delitem(codec._DECODERS, (name, 1))
    event = codec.from_row(row(1, name, 1, '{"alias": "x"}'))
    assert (event.version, event.payload) == (2, StickyChanged("x"))


def test_types_versions_and_fields_from_a_later_release_are_skipped(bench):
    session = bench.session(name="s")
    with Store(bench.db) as store, store.writing():
        store.insert(
            [
                row(3, "session.renamed", 1, '{"to": "x"}'),
                row(4, "session.sticky_changed", 7, '{"model": {"a": 1}}'),
                row(5, "session.sticky_changed", 1, '{"model": null, "why": "new"}'),
                row(6, "route.decided", 7, "{}"),
            ]
        )
    assert "No turn" in session.command("/model show")
    assert "0 turns" in session.command("/history")
    assert route(session).model == SONNET
    assert bench.replay().verified == 1


def test_a_damaged_event_is_named():
    with pytest.raises(LogError, match=r"event 1 \(turn.started\) is damaged"):
        codec.from_row(row(1, "turn.started", 1, '{"model": 3}'))
