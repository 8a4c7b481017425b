"""What someone who comes from another coding agent expects."""

import asyncio
import os

import pytest

from tests.support import HAIKU, OPUS, SONNET, fail
from turnout import Message, Text, ToolCall
from turnout.agent import near_miss
from turnout.tui.tail import Tail

WRITE = ToolCall("w", "write_file", {"path": "a.txt", "content": "[b]new\n"})


async def never(_):
    await asyncio.Event().wait()


async def test_diffs_history_and_undo_survive_a_resume(bench, chat):
    (bench.folder / "AGENTS.md").write_text("Be brief.")
    async with chat(WRITE, "written", allow=["write"]) as ui:
        await ui.sees("Instructions: AGENTS.md")
        await ui.send("@opus write it")
        await ui.sees("a.txt +1 -0 @@ -0,0 +1 @@ +[b]new written")
        await ui.sees("· context ")
    async with chat() as ui:
        await ui.sees("+[b]new written")
        await ui.pilot.press("up")
        assert ui.draft == "@opus write it"
        await ui.send("/undo")
        await ui.sees("removed a.txt")
        assert not (bench.folder / "a.txt").exists()
        await ui.pilot.press("f3")
        await ui.sees(f"Rated {OPUS} 0")
        await ui.send("/clear")
        await ui.sees("written", present=False)
    async with chat() as ui:
        await ui.sees("The conversation was cleared")
        assert "written" not in ui.screen
        await ui.pilot.press("pageup")
        await ui.sees("the model no longer has this turn")


async def test_output_is_live_and_escape_and_ctrl_d_lose_nothing(bench, chat):
    bench.env["PATH"] = os.environ["PATH"]
    command = r"printf '\033[1m%s\303' caf; sleep .05; printf '\251\n'; sleep 60"
    async with chat(ToolCall("s", "shell", {"command": command}), allow=["shell"]) as ui:
        await ui.send("run it")
        await ui.sees("café")
        await ui.send("queued")
        await ui.send("/undo")
        await ui.sees("/undo cannot run yet")
        await ui.pilot.press("escape")
        await ui.sees("café (cancelled)")
        await ui.pilot.press("left", "ctrl+d")
        assert (ui.draft, ui.app.is_running) == ("queued\n/undo", True)


async def test_a_refusal_tells_the_model_why_and_escape_only_closes_the_dialog(chat):
    again = ToolCall("x", WRITE.name, WRITE.arguments)
    async with chat(WRITE, again, "very well") as ui:
        await ui.send("write it")
        await ui.sees("Create a.txt?")
        await ui.pilot.press(*"n mv", "enter")
        await ui.sees("> n mv", present=False)
        await ui.sees("Create a.txt?")
        await ui.pilot.press("escape")
        await ui.sees("very well")
        assert ui.model.requests[1].messages[-1].content[0].text.endswith("said: mv")


async def test_a_file_is_completed_and_attached_and_a_slip_is_questioned(bench, chat):
    (bench.folder / "my notes.txt").write_text("remember the milk")
    (bench.folder / ".env").write_text("A=1")
    async with chat("seen", "as you wish") as ui:
        ui.app._prompt.put_back("see @my")
        await ui.pilot.press("tab")
        assert ui.draft == 'see @"my notes.txt" '
        await ui.pilot.press("enter")
        await ui.sees("seen")
        assert "remember the milk" in ui.model.requests[0].messages[-1].text
        await ui.send("and @.env")
        await ui.sees("Attach .env?")
        await ui.pilot.press("escape")
        await ui.sees("Nothing was sent")
        assert ui.draft == "and @.env"
        await ui.send("/modle opus")
        await ui.sees("did you mean /model?")
        assert (ui.draft, len(ui.model.requests)) == ("/modle opus", 1)
        await ui.pilot.press("enter")
        await ui.sees("as you wish")


async def test_escape_stops_a_compaction(chat):
    async with chat("one " * 200, "two", never) as ui:
        for text, answer in (("first", "one one"), ("second", "two")):
            await ui.send(text)
            await ui.sees(answer)
        await ui.sees("●", present=False)
        await ui.send("/compact the names")
        await ui.sees("Summarising")
        await ui.pilot.press("escape")
        await ui.sees("/compact was stopped")


async def test_what_was_never_sent_is_handed_back_on_quitting(chat):
    async with chat(never) as ui:
        await ui.send("first")
        await ui.sees("global default")
        await ui.send("second")
        await ui.sees("1 queued")
        await ui.send("/quit")
    assert ui.app.unsent == "second"


@pytest.mark.parametrize(
    ("pieces", "lines"),
    [
        (["\x1b[3", "1mred\x1b[0m\r\n", "\x1b]0;title\x07ok\x1b["], ["red", "ok"]),
        (["10%\r", "\x1b[K90%\r"], ["90%"]),
        (["ab\bc\0"], ["ac\\x00"]),
        (["y\n" * 100_000] * 3, ["… 299,998 earlier", "y", "y"]),
    ],
)
def test_a_tail_is_what_a_terminal_would_leave(pieces, lines):
    tail = Tail()
    for piece in pieces:
        tail.add(piece)
    assert tail.lines(2) == lines


def test_only_a_slip_of_the_finger_is_questioned():
    known = ["/model", "/cost", "/rate"]
    for text in ("/modle opus", "/udno", "/models", "/dif", "/Claer", "/comp", "/compacy it"):
        assert near_miss(text, known), text
    for text in ("/commit", "/usr/bin/x is broken", "/post is 404", "/model", "/", "/test", "undo"):
        assert near_miss(text, known) is None, text


async def test_an_approval_leaves_the_conversation_in_sight_and_both_are_paged(chat):
    content = "".join(f"row{n}.\n" for n in range(12))
    long = ToolCall("w", "write_file", {"path": "a.txt", "content": content})
    async with chat("\n\n".join(f"point{n}." for n in range(20)), long, "done") as ui:
        await ui.send("plan it")
        await ui.sees("point19.")
        await ui.send("write it")
        await ui.sees("Create a.txt?")
        await ui.sees("… write_file a.txt")
        for key, seen in [("pagedown", "row9."), ("pageup", "row0."), ("pageup", "point15.")]:
            await ui.pilot.press(key)
            await ui.sees(seen)
        await ui.pilot.press("pagedown", "y", "enter")
        await ui.sees("done")
        assert ui.app._transcript.size.height > 18


async def test_an_approval_waits_for_a_pause_in_typing(bench, chat, monkeypatch):
    async def write(_):
        await typing.wait()
        return WRITE

    typing = asyncio.Event()
    monkeypatch.setattr("turnout.tui.prompt._PAUSE_SECONDS", 600)
    async with chat(write, "done") as ui:
        await ui.send("write it")
        await ui.pilot.press(*"sch")
        typing.set()
        await ui.sees("An approval is waiting")
        await ui.pilot.press("a", "enter", *"sc")
        await ui.sees("Create a.txt?")
        await ui.pilot.press("ctrl+c")
        await ui.sees("(cancelled)")
        assert ui.draft.split() == ["scha", "sc"] and not (bench.folder / "a.txt").exists()


@pytest.mark.parametrize("draft", ["", "other"])
async def test_a_message_stopped_before_any_answer_is_said_to_be_unseen(chat, draft):
    async with chat(never) as ui:
        await ui.send("first")
        await ui.sees("global default")
        await ui.pilot.press(*draft, "escape")
        await ui.sees("(cancelled) The model will not see this message.")
        await ui.sees("●", present=False)
        assert ui.draft == (draft or "first")
    async with chat() as ui:
        await ui.sees("will not see")


async def test_the_status_names_the_model_that_stood_in_for_the_sticky_one(bench, chat):
    fail(bench.session(), "opus", times=5)
    async with chat("answered") as ui:
        await ui.send("/model opus")
        await ui.send("hi")
        await ui.sees("answered")
        await ui.sees("●", present=False)
        await ui.sees(f"{SONNET} (not sticky {OPUS})")
    async with chat() as ui:
        await ui.sees(f"{SONNET} (not sticky {OPUS})")
        await ui.send("/model haiku")
        await ui.sees(f"{HAIKU} (sticky)")


def test_another_agents_command_gets_a_hint_only_if_no_model_could_do_it():
    assert "--resume" in near_miss("/resume", []) and "status line" in near_miss("/context", [])
    assert near_miss("/init", []) is None


async def test_a_resume_of_long_turns_settles_on_the_unfinished_one(bench, chat):
    session = bench.session(name="s")
    for _ in range(3):
        with session.begin_turn("go") as turn:
            turn.record(Message("assistant", (Text("words\n\n" * 40),)))
    session.begin_turn("last").record(Message("assistant", (Text("half done"),)))
    async with chat() as ui:
        await ui.pilot.pause()
        assert "half done" in ui.screen and "(interrupted)" in ui.screen
