"""Sessions against a simulated server that binds each thinking block to the prompt before it."""

import hashlib
import json

import pytest
from msgspec.structs import replace

from tests.servers import Raw, served_policy
from tests.support import SECRET
from turnout import CallError, Image
from turnout.adapters.http import bound_thinking
from turnout.adapters.http.transport import HttpAdapter
from turnout.agent import Agent
from turnout.agent.tools.files import MEMORY
from turnout.agent.tools.toolbox import workspace_tools
from turnout.schemas.providers import Provider

REFUSAL = "Invalid `signature` in `thinking` block. The block is bound to a different conversation."
PICTURE = Image("image/png", "AAAA")


def signature(body, messages):
    def unmarked(value):
        if isinstance(value, dict):
            return {k: unmarked(v) for k, v in value.items() if k != "cache_control"}
        return list(map(unmarked, value)) if isinstance(value, list) else value

    prefix = unmarked([body.get("system"), body.get("tools"), messages])
    return hashlib.sha256(json.dumps(prefix).encode()).hexdigest()


def signatures(message):
    parts = [*message.get("reasoning_details", ()), *(message["content"] or ())]
    return [part["signature"] for part in parts if isinstance(part, dict) and "signature" in part]


class Binding:
    """The server, and the adapter that calls it with a model's facts."""

    def __init__(self, stub, transport, kind):
        self.provider = Provider(transport, stub.url, kind=kind)
        self.facts = {"binds_thinking": True, "cache_marks": True}
        self.refused, self.bodies, self.thought, self.salt = 0, [], "hm", ""
        self.calls_left, self.takes_pictures = 0, True
        stub.play(self.answer)

    def answer(self, seen):
        body, messages = seen.body, seen.body["messages"]
        assert "prefix_digest" not in json.dumps(messages)
        if not self.takes_pictures and PICTURE.data in json.dumps(messages):
            return Raw(400, {"error": {"message": "Could not process image"}})
        for at, message in enumerate(messages):
            if set(signatures(message)) - {self.salt + signature(body, messages[:at])}:
                self.refused += 1
                return Raw(400, {"error": {"type": "invalid_request_error", "message": REFUSAL}})
        self.bodies.append(body)
        signed = {"signature": self.salt + signature(body, messages)}
        calls, self.calls_left = [f"c{len(self.bodies)}"] * bool(self.calls_left), 0
        if seen.path.endswith("/messages"):
            content = [
                {"type": "thinking", "thinking": self.thought, **signed},
                {"type": "text", "text": "ok"},
                *({"type": "tool_use", "id": c, "name": "list_files", "input": {}} for c in calls),
            ]
            return [{"type": "message", "content": content, "stop_reason": "end_turn"}]
        delta = {
            "reasoning": self.thought,
            "reasoning_details": [{"type": "reasoning.text", "text": self.thought, **signed}],
            "content": "ok",
            "tool_calls": [{"id": c, "function": {"name": "list_files"}} for c in calls],
        }
        return [{"choices": [{"delta": delta, "finish_reason": "stop"}]}]

    @property
    def thoughts_sent(self):
        return [sum(len(signatures(m)) for m in body["messages"]) for body in self.bodies]

    async def stream(self, request):
        adapter = HttpAdapter(self.provider, {})
        request = replace(request, facts=replace(request.facts, **self.facts))
        try:
            async for chunk in adapter.stream(request):
                yield chunk
        finally:
            await adapter.aclose()


@pytest.fixture(params=[("anthropic", None), ("openai", "openrouter")], ids=str)
def server(request, stub):
    return Binding(stub, *request.param)


@pytest.fixture
def resume(bench, stub, server, tmp_path):
    """Sends messages from a router and an agent that have only the log to go on."""
    bench.write(served_policy(stub.url, server.provider.transport), "p:m")
    (tmp_path / "project").mkdir()

    async def run(*messages, tools=slice(None), **options):
        router = bench.open()
        session = router.session("s", str(tmp_path / "project"))
        async with Agent(router, tools=workspace_tools(router)[tools], adapter=server) as agent:
            for message in messages:
                assert (await agent.ask(session, message, **options)).text == "ok"

    return run


async def test_unchanged_thinking_goes_back_over_tool_calls_and_a_resume(server, resume):
    server.calls_left = 1
    await resume("one", "two")
    await resume("three")
    assert (server.thoughts_sent, server.refused) == ([0, 1, 2, 3], 0)
    earlier, later = server.bodies[-2:]
    start = later["messages"][: len(earlier["messages"])]
    assert signature(later, start) == signature(earlier, earlier["messages"])


async def test_a_memory_edit_keeps_the_prompt_and_so_the_thinking(server, resume, tmp_path):
    await resume("one", "two")
    notes = tmp_path / "project" / MEMORY
    notes.parent.mkdir(exist_ok=True)
    notes.write_text("- Use tabs.\n")
    await resume("three", "four")
    await resume("five")
    assert (server.thoughts_sent, server.refused) == ([0, 1, 2, 3, 4], 0)
    assert str(server.bodies[-1]).count("Use tabs") == 1


async def test_another_tool_list_and_back(server, resume):
    await resume("one")
    await resume("two", tools=slice(2))
    await resume("three", "four")
    assert (server.thoughts_sent, server.refused) == ([0, 0, 1, 2], 0)


async def test_a_masked_message_drops_only_the_thinking_after_it(server, resume):
    await resume("one", f"my key is {SECRET}", "three")
    await resume("four", "five")
    assert (server.thoughts_sent, server.refused) == ([0, 1, 2, 1, 2], 0)


async def test_a_thought_that_was_not_stored_takes_the_later_ones_with_it(server, resume):
    await resume("one")
    server.thought = f"the key is {SECRET}"
    server.calls_left = 1
    await resume("two")
    await resume("three")
    assert (server.thoughts_sent, server.refused) == ([0, 1, 2, 1], 0)


async def test_a_dropped_picture(server, resume):
    await resume("one")
    await resume("look", images=[PICTURE])
    server.takes_pictures = False
    await resume("three", "four")
    assert (server.thoughts_sent, server.refused) == ([0, 1, 1, 2], 0)


async def test_thinking_stored_with_no_digest_is_left_out(server, resume, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(bound_thinking, "stamped", lambda *given: given[-1])
        await resume("one")
    await resume("two", "three", tools=slice(2))
    assert (server.thoughts_sent, server.refused) == ([0, 0, 1], 0)


@pytest.mark.parametrize("known_to_bind", [True, False])
async def test_a_refusal_that_no_digest_foresaw_costs_one_request(server, resume, known_to_bind):
    server.facts["binds_thinking"] = known_to_bind
    await resume("one", "two")
    server.salt = "another account"
    await resume("three", "four")
    await resume("five")
    assert (server.thoughts_sent, server.refused) == ([0, 1, 0, 1, 2], 1)


async def test_a_server_that_goes_on_refusing_is_asked_twice(server, resume, stub):
    await resume("one")
    stub.play(Raw(400, {"error": {"message": REFUSAL}}))
    with pytest.raises(CallError, match="invalid_request"):
        await resume("two")
    assert len(stub.seen) == 3
