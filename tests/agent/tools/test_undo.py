import codecs
import itertools
import random

import pytest

from turnout import InputError, ToolCall, TurnError
from turnout.agent import Agent, Edited, FakeModel, workspace_tools
from turnout.agent.undoing import net_diff, undo
from turnout.events.transfer import export
from turnout.schemas import patches

KEY = "ghp_" + "aB3dE6gH9jK2mN5pQ8sT1vW4yZ7bC0eF3hJ6"
IDS = itertools.count()


def edit(path, old, new):
    return ToolCall(f"c{next(IDS)}", "edit_file", {"path": path, "old": old, "new": new})


def write(path, content):
    return ToolCall(f"c{next(IDS)}", "write_file", {"path": path, "content": content})


@pytest.fixture
def session(bench, work):
    return bench.session(name="s", workspace=work)


@pytest.fixture
def turn(bench, session):
    async def run(*script, message="go"):
        fake, heard = FakeModel(*script, "done"), []
        tools = workspace_tools(bench.router)
        agent = Agent(bench.router, tools=tools, allow=["write", "read"], adapter=fake)
        await agent.ask(session, message, on_progress=heard.append)
        return fake, [news for news in heard if isinstance(news, Edited)]

    return run


def resumed(bench):
    return bench.open().session("s")


def stored(bench):
    edits = [event.content for event in bench.events("file.edited")]
    pieces = b"".join(splice.old for each in edits for splice in each.splices or ())
    return (b"".join(export(bench.router._journal.store)) + pieces).decode()


async def test_turns_are_undone_one_by_one_after_a_resume(bench, work, turn):
    app = work / "src/app.py"
    await turn(edit("src/app.py", "two", "2"), write("new/deep/a.txt", "a\n"))
    await turn(edit("src/app.py", "2", "II"), edit("src/app.py", "three", "3"))
    before, _ = await turn()
    session = resumed(bench)
    shown = net_diff(session)
    assert "-two\n-three\n+II\n+3" in shown
    assert shown.endswith("  new/deep/a.txt +1 -0\n  src/app.py +2 -2")
    assert "shell commands did is not undone" in undo(session)
    assert app.read_text() == "one\n2\nthree\n"
    assert "removed new/deep/a.txt" in undo(session)
    assert (app.read_text(), (work / "new").exists()) == ("one\ntwo\nthree\n", False)
    assert "no edit to undo" in undo(session)
    assert "changed no file" in net_diff(session)
    after, _ = await turn()
    sent = before.requests[0].messages
    assert after.requests[0].messages[: len(sent)] == sent
    assert "undid" in after.requests[0].messages[-1].text
    signals = [event.payload.signal for event in bench.events("pattern.outcome_recorded")]
    assert signals == ["undone", "undone"]


@pytest.mark.parametrize(
    "data",
    [
        b"one\r\ntwo\nthree\rfour",
        codecs.BOM_UTF16_BE + "oné\r\ntwo 😀\r\n".encode("utf-16-be"),
        codecs.BOM_UTF8 + b"one\ntwo\n",
        "déjà vu, garçon, crème brûlée\ntwo\n".encode("cp1252"),
        "naïve café résumé\n".encode() + b"stray \x92 two\n",
        b"",
    ],
)
async def test_an_undo_is_exact_to_the_byte(bench, work, turn, data):
    (file := work / "f.txt").write_bytes(data)
    file.chmod(0o755)
    await turn(write("f.txt", "all\nnew\n"))
    assert file.read_bytes() != data
    undo(resumed(bench))
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (data, 0o755)


def test_any_edit_can_be_taken_back():
    pick = random.Random(1)
    for _ in range(500):
        old, new = (
            "".join(pick.choices("aé\r\n\n😀", k=pick.randrange(20))).encode() for _ in "ab"
        )
        assert patches.taken_back(patches.edit_between(old, new, "f", "utf-8"), new) == old


async def test_a_file_that_was_changed_since_stops_the_whole_undo(work, turn, session):
    await turn(write("a.txt", "a"), edit("src/app.py", "two", "2"))
    (work / "src/app.py").write_text("mine\n")
    with pytest.raises(InputError, match=r"Nothing was undone.\nsrc/app.py was changed"):
        undo(session)
    assert (work / "a.txt").exists()
    assert "-two\n+2" in net_diff(session)
    assert "mine" not in net_diff(session)
    (work / "src/app.py").write_text("one\ntwo\nthree\n")
    undo(session)
    assert not (work / "a.txt").exists()


async def test_a_failed_write_puts_the_other_files_back(work, turn, session, monkeypatch):
    await turn(write("a.txt", "a"), edit("src/app.py", "two", "2"))

    def save(real, data):
        if real.name == "app.py":
            raise PermissionError(13, "Permission denied")
        real.write_bytes(data)

    monkeypatch.setattr("turnout.agent.undoing.save", save)
    with pytest.raises(InputError, match=r"src/app\.py cannot be written"):
        undo(session)
    assert (work / "a.txt").read_text() == "a"


async def test_a_secret_beside_an_edit_is_neither_stored_nor_in_the_way(bench, work, turn):
    (file := work / "f.py").write_text(text := f'a = 1; token = "{KEY}"\nb = "{KEY}"\n')
    await turn(edit("f.py", "a = 1", "a = 2"))
    assert KEY[8:20] not in stored(bench) + net_diff(resumed(bench))
    undo(resumed(bench))
    assert file.read_text() == text


@pytest.mark.parametrize(("name", "text"), [("f.py", f't = "{KEY}"\n'), (".env", f"x {KEY[8:20]}")])
async def test_only_the_process_that_removed_a_secret_restores_it(
    bench, work, turn, session, name, text
):
    (file := work / name).write_text(text)
    await turn(write(name, "gone\n"))
    assert KEY[8:20] not in stored(bench) + net_diff(session)
    with pytest.raises(InputError, match="replaced a likely secret"):
        undo(resumed(bench))
    assert file.read_text() == "gone\n"
    undo(session)
    assert file.read_text() == text


async def test_a_workers_edit_is_shown_undone_and_forgotten_with_its_planners(bench, work, turn):
    task = {"tier": "fast", "task": "rename", "context": {"mode": "minimal"}}
    script = (ToolCall("d", "delegate", task), edit("src/app.py", "two", "2"), "renamed")
    _, [edited] = await turn(*script, message="@opus go")
    assert (edited.call_id, edited.path) == ("d", "src/app.py")
    undo(resumed(bench))
    assert (work / "src/app.py").read_text() == "one\ntwo\nthree\n"
    bench.router.forget("s")
    assert [event.content for event in bench.events("file.edited")] == [None]


async def test_no_undo_while_a_turn_runs(turn, session):
    await turn(write("a.txt", "a"))
    with session.begin_turn("more"), pytest.raises(TurnError):
        undo(session)


async def test_a_missing_final_newline_is_marked_as_git_marks_it(work, session, turn):
    (work / "f").write_text("a\nb")
    _, [edited] = await turn(write("f", "a\nb\n"))
    hunk = "@@ -1,2 +1,2 @@\n a\n-b\n\\ No newline at end of file\n+b"
    assert edited.diff.endswith(hunk) and hunk in net_diff(session)
