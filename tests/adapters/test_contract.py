"""What every transport must do. Each is driven through `Agent`, as a user's call would be."""

import asyncio
import json

import msgspec
import pytest

from tests.adapters.cli.fakes import fake_cli
from tests.servers import DROP, HANG, Raw, events_for, free_port, served_policy
from turnout import CallError, Usage
from turnout.adapters.http.transport import WIRES
from turnout.agent import Routed, TextDelta
from turnout.schemas.builtin import CLIS

SCRIPTS = {
    "answer": "héllo there",
    "auth": Raw(401, {"error": {"message": "no"}}),
    "rate_limit": Raw(429, {"error": {"message": "slow down"}}),
    "hang": [HANG],
}
http_only = pytest.mark.parametrize("transport", WIRES)


@pytest.fixture(params=[*WIRES, *CLIS])
def transport(request):
    return request.param


@pytest.fixture
def behave(transport, bench, stub, monkeypatch):
    def set_up(scenario, seconds=30):
        limits = {"max_retries": 0, "timeout_seconds": seconds}
        if transport in WIRES:
            stub.play(SCRIPTS.get(scenario) if isinstance(scenario, str) else scenario)
            bench.write(served_policy(stub.url, transport, json.dumps(limits)[1:-1]), "p:m")
            return
        provider = msgspec.to_builtins(fake_cli(transport, bench.folder, scenario)) | limits
        bench.write(
            f"providers: {{p: {json.dumps(provider)}}}\nmodels: {{'p:default':}}", "p:default"
        )

    bench.env["PATH"] = "/usr/bin:/bin"
    return set_up


async def test_an_answer_streams_and_is_recorded(bench, behave, ask):
    behave("answer")
    heard = []
    answer = await ask("--help", on_progress=heard.append)
    assert "".join(n.text for n in heard if isinstance(n, TextDelta)) == answer.text != ""
    [call] = bench.events("llm.call_succeeded")
    assert call.payload.usage == answer.usage != Usage()
    assert [m.text for m in bench.session(name="s").messages()] == ["--help", answer.text]


@pytest.mark.parametrize("failure", ["auth", "rate_limit"])
async def test_a_failure_gets_its_class_and_is_recorded_once(bench, behave, ask, failure):
    behave(failure)
    with pytest.raises(CallError) as raised:
        await ask()
    recorded = [event.payload.failure for event in bench.events("llm.call_failed")]
    assert recorded == [raised.value.failure] == [failure]


async def test_silence_times_out(behave, ask):
    behave("hang", seconds=0.1)
    with pytest.raises(CallError, match="timeout"):
        await ask()


async def test_a_cancel_ends_the_turn(bench, behave, ask):
    behave("hang")

    def cancel_soon(news):
        if isinstance(news, Routed):
            asyncio.get_running_loop().call_later(0.05, task.cancel)

    task = asyncio.create_task(ask(on_progress=cancel_soon))
    with pytest.raises(asyncio.CancelledError):
        await task
    assert [event.type for event in bench.events()[-2:]] == ["llm.call_failed", "turn.cancelled"]


def calling(seen):
    return events_for(seen.path, "", [("c1", "rm", {"path": "x"})])


@http_only
@pytest.mark.parametrize(
    "broken",
    [
        Raw(200, ""),
        Raw(200, {"error": {"message": "no"}}),
        Raw(200, "<html>a captive portal</html>"),
        Raw(200, {"choices": 3, "message": 3, "type": "message_start"}),
        lambda seen: calling(seen)[:-1],
        lambda seen: [*calling(seen)[:-1], DROP],
        lambda seen: [*calling(seen)[:-1], {"type": "error", "error": {"message": "no"}}],
    ],
    ids=["empty", "error-body", "html", "wrong-shape", "no-finish", "dropped", "error-event"],
)
async def test_a_200_that_is_no_whole_answer_is_a_failure(bench, behave, ask, transport, broken):
    behave(broken)
    with pytest.raises(CallError, match=r"server_error|network"):
        await ask()
    assert bench.events("llm.call_succeeded", "message.recorded", "tool.called") == []


@http_only
async def test_a_closed_port_is_a_network_failure(bench, ask, transport):
    bench.write(served_policy(f"http://127.0.0.1:{free_port()}", transport), "p:m")
    with pytest.raises(CallError, match="network"):
        await ask()
