import asyncio

import pytest

from tests.support import HAIKU, OPUS, SONNET, SQL, fail, rule, teach
from turnout import Message, Text, ToolCall
from turnout.tui.turn_view import TurnView


def held(release):
    async def answer(_):
        await release.wait()
        return "released"

    return answer


async def test_a_turn_shows_its_model_reason_answer_cost_and_trace(bench, chat):
    bench.write(rule("{message_matches: design}", name="deep"))
    async with chat("**bold** [red]x[/red] Vec<String> \x1b[2J <http://x/%1B%5D2;t>") as ui:
        await ui.send("design it")
        await ui.sees("bold [red]x[/red] Vec<String> \\x1b[2J")
        await ui.sees("http://x/\\x1b]2;t")
        assert await ui.sees(f'{OPUS} · rule "deep"')
        await ui.sees("session $0.00 ", present=False)
        await ui.send("@haiku hi")
        await ui.sees(f"{HAIKU} · override")
        await ui.pilot.press("ctrl+t")
        await ui.sees(f"chose {HAIKU}")
        await ui.pilot.press("left")
        await ui.sees(f"chose {OPUS}")
        await ui.pilot.press("escape")
        await ui.send("@sonet hi")
        await ui.sees("did you mean")


async def test_completion(chat):
    async with chat() as ui:
        await ui.pilot.press(*"/mo")
        await ui.sees("Set or clear the sticky model")
        await ui.pilot.press("tab", *"op", "tab", "enter")
        await ui.sees(f"{OPUS} (sticky)")
        await ui.pilot.press(*"@ha", "tab")
        assert ui.app._prompt.text == "@haiku "


async def test_a_swap_is_bannered_until_the_turn_ends_and_typing_ahead_is_queued(bench, chat):
    async with chat(held(release := asyncio.Event()), "second answer") as ui:
        await ui.send("hi")
        await ui.sees(f"{SONNET} · global default")
        for text in ("/model haiku", "/model opus", "next"):
            await ui.send(text)
        await ui.sees("1 queued")
        assert OPUS in str(ui.app._banners.content)
        release.set()
        await ui.sees(f"{OPUS} · sticky model second answer")
        assert not ui.app._banners.display


async def test_ctrl_c_cancels_the_turn_and_not_the_app(bench, chat):
    async with chat(held(asyncio.Event()), "still here") as ui:
        await ui.send("hi")
        await ui.sees("global default")
        await ui.pilot.press("ctrl+c")
        await ui.sees("(cancelled)")
        await ui.send("again")
        await ui.sees("still here")
    assert len(bench.events("turn.cancelled")) == 1


async def test_outage_budget_and_policy_banners_come_and_go(bench, chat):
    policy = "rules: [{when: {cost_today_exceeds_usd: 0}, use: haiku}, {when: {}, use: opus}]"
    fail(bench.session(policy), "opus", times=5)
    async with chat("ok") as ui:
        await ui.send("hi")
        await ui.sees(f"{OPUS} currently unavailable. Routing fell through to {SONNET}.")
        await ui.send("hi")
        await ui.sees("Daily budget $0.00 exceeded")
        bench.clock.advance(301)
        await ui.sees("unavailable", present=False)
        bench.clock.advance(86_400)
        await ui.sees("Daily budget", present=False)
        bench.write("rules: [")
        await ui.sees("policy file is invalid")
        bench.write()
        assert await ui.sees("policy file is invalid", present=False)


@pytest.mark.parametrize(
    ("answer", "model"), [("/route override", OPUS), ("/route ignore", HAIKU), ("", HAIKU)]
)
async def test_a_disagreement_waits_for_the_user(bench, chat, answer, model):
    bench.write(rule("{}", "haiku") + "pattern_disagreement: {surface: true}")
    teach(bench, [(SQL, {"opus": (1, 1), "haiku": (0.2, 1)})] * 25)
    async with chat(lambda request: f"from {request.model}") as ui:
        await ui.send(SQL)
        await ui.sees("Waiting")
        await ui.sees("Pattern store suggests")
        await ui.send(answer)
        await ui.sees(f"from {model}")
        assert await ui.sees("Pattern store suggests", present=False)


@pytest.mark.parametrize(
    ("key", "written"),
    [("y enter", True), ("n enter", False), ("a l s o enter escape", False), ("ctrl+c", False)],
)
async def test_a_write_shows_its_diff_and_waits(bench, chat, key, written):
    async with chat(
        ToolCall("c", "write_file", {"path": "a.txt", "content": "[b]new"}), "done"
    ) as ui:
        await ui.send("write it")
        await ui.sees("+[b]new")
        await ui.pilot.press(*key.split())
        await ui.sees("✓ write_file a.txt" if written else "✗ write_file a.txt")
    assert (bench.folder / "a.txt").exists() == written


async def test_resuming_a_long_session_draws_only_its_end(bench, chat):
    session = bench.session(name="s")
    for number in range(500):
        with session.begin_turn(f"question {number}") as turn:
            turn.record(Message("assistant", (Text(f"answer {number}"),)))
    async with chat() as ui:
        await ui.sees("answer 499")
        assert len(ui.app.query(TurnView)) == 6
        for _ in range(4):
            await ui.pilot.press("pageup")
        assert 6 < len(ui.app.query(TurnView)) < 30
