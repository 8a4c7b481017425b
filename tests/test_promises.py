"""What a release stored still opens, and what it offered is still there."""

import json
import shutil
from pathlib import Path

import pytest

from tests.support import MINI, route
from tests.surface import surface
from turnout.council import Councils
from turnout.events.tables import FORMAT

FIXTURES = Path(__file__).with_name("fixtures")
FORMATS = range(1, FORMAT + 1)


async def holds_everything(bench, exported):
    lines = [json.loads(line) for line in exported.read_text("utf-8").splitlines()]
    events = bench.events()
    assert [(e.id, e.content is None) for e in events] == [
        (line["id"], line["content"] is None) for line in lines
    ]
    assert [event.type for event in events if isinstance(event.payload, dict)] == []
    report = bench.replay()
    assert (report.diverged, report.unverifiable) == (0, 1)
    assert report.turns == sum(line["type"] == "route.decided" for line in lines)
    session = bench.session(name="talk")
    assert session.messages()[-1].text == "Serve soup."
    assert route(session).model == MINI
    first = (await Councils(bench.router).recent())[-1]
    assert (first.verdict, first.rounds, first.notes) == ("APPROVE", 2, ["Done."])


@pytest.mark.parametrize("version", FORMATS)
async def test_a_stored_log_opens_whole_and_goes_on(bench, version):
    shutil.copy(FIXTURES / f"format-{version}.db", bench.db)
    await holds_everything(bench, FIXTURES / f"format-{version}.jsonl")


@pytest.mark.both_stores
@pytest.mark.parametrize("version", FORMATS)
async def test_an_export_imports_whole_and_goes_on(bench, cli, version):
    assert cli("log", "import", FIXTURES / f"format-{version}.jsonl").status == 0
    await holds_everything(bench, FIXTURES / f"format-{version}.jsonl")


def test_the_public_surface_changes_only_on_purpose():
    promised, found = set((FIXTURES / "surface.txt").read_text().splitlines()), surface()
    assert promised - found == set(), "a released name or parameter has gone, or moved"
    assert found - promised == set(), "make these private, or add them to surface.txt for good"
