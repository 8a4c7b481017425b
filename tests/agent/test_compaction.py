import asyncio
import itertools

import pytest
from hypothesis import given, settings, strategies as st

from tests.agent.caching_vendor import CachingVendor
from tests.servers import served_policy
from tests.support import SECRET, Bench, route, rule
from turnout import (
    CallError,
    Image,
    Log,
    Message,
    NoModelAvailable,
    Text,
    ToolCall,
    ToolResult,
    TurnError,
)
from turnout.agent import Agent, FakeModel, Reply, Tool
from turnout.events.store import Store

RULE = "Never touch the vendor folder."
CACHED = "price: {input: 3, output: 15, cached: 0.3, cache_write: 3.75}"


def read(size: int) -> str:
    """Gives that many tokens."""
    return "data" * size


class Worker:
    """Makes `steps` calls a turn, with `output` tokens from each tool and `prose` of its own."""

    def __init__(self, steps=0, output=400, prose=10, summary="All is well."):
        self.steps, self.output, self.prose, self.summary = steps, output, prose, summary
        self.left, self.ids = steps, itertools.count()
        self.model = FakeModel(self.line)

    def next(self):
        self.left = self.left - 1 if self.left else self.steps
        calls = [(f"c{next(self.ids)}", "read", {"size": self.output})] * (self.left < self.steps)
        return "word" * self.prose, calls

    def line(self, request):
        if "Write a summary" in request.messages[-1].text:
            return self.summary(request) if callable(self.summary) else self.summary
        text, calls = self.next()
        return [text, *(ToolCall(*call) for call in calls)]

    def agent(self, router):
        return Agent(router, tools=[Tool(read)], adapter=self.model, max_steps=200)

    @property
    def sent(self):
        return str(self.model.requests[-1].messages)


def session_with(bench, compact_at=None, window=None, url="http://127.0.0.1:1", more=""):
    policy = served_policy(url, "anthropic", facts=f"max_context_tokens: {window or 'null'}")
    policy = policy.replace("price: {input: 1, output: 2}", CACHED)
    policy += f"context: {{compact_at: {compact_at or 'null'}}}\n{more}"
    return bench.session(policy, default="p:m", name="s", workspace=bench.folder)


def compactions(bench):
    return [event.payload for event in bench.events("conversation.compacted")]


async def talk(agent, session, turns, first=RULE):
    texts = [first, *(f"task {n}" for n in range(1, turns))]
    return [await agent.ask(session, text) for text in texts]


async def test_a_long_turn_sheds_old_output_with_no_call_and_keeps_the_latest(bench):
    worker, session = Worker(steps=14), session_with(bench, compact_at=5000)
    [answer] = await talk(worker.agent(bench.router), session, 1)
    assert [each.cause for each in compactions(bench)] == ["compact_at"]
    assert (len(worker.model.requests), "left out" in answer.notices[0]) == (15, True)
    last = worker.model.requests[-1].messages
    assert last[0].text == RULE
    assert "tokens of output are left out" in last[2].content[0].text
    assert last[-1].content[0].text == "data" * 400
    assert str(session.messages()).count("data" * 400) == 14


async def test_then_it_sums_up_and_keeps_the_users_words(bench):
    worker, session = Worker(steps=2, prose=300), session_with(bench, compact_at=6000)
    answers = await talk(worker.agent(bench.router), session, 12)
    assert 2 <= len(compactions(bench)) <= 5
    assert max(request.input_tokens() for request in worker.model.requests) < 7000
    assert all(text in worker.sent for text in [RULE, *(f"task {n}'" for n in range(1, 12))])
    assert worker.sent.count("All is well.") == 1
    assert "did not finish" not in str(worker.model.requests)
    status = session.status()
    assert (status.context_tokens < 6500, status.context_limit) == (True, 6000)
    assert status.cost_usd == sum(answer.cost_usd for answer in answers)
    assert "compaction" in session.command("/cost")
    assert bench.replay().verified == 12


@pytest.mark.both_stores
async def test_the_cache_holds_between_compactions_over_resumes_and_edited_notes(bench, stub):
    worker = Worker(steps=2, prose=300)
    stub.play(vendor := CachingVendor(lambda _: worker.next()))
    session_with(bench, compact_at=8000, url=stub.url)
    (bench.folder / ".turnout").mkdir()
    for number in range(12):
        (bench.folder / ".turnout/MEMORY.md").write_text(f"- note {number // 3}")
        router = bench.open()
        async with Agent(router, tools=[Tool(read)]) as agent:
            await agent.ask(router.session("s"), f"task {number}")
        assert f"- note {number // 3}" in str(stub.seen[-1].body)
        bench.close()
    calls = [event.payload for event in bench.events("llm.call_succeeded")]
    assert vendor.summaries >= 2
    assert all(call.usage.cached_tokens > 6000 for call in calls if call.for_summary)
    with Log.open(bench.db) as log:
        assert log.report().cache_misses.count == 0


@pytest.mark.parametrize("known", [True, False])
async def test_a_session_outgrows_its_window_again_and_again(bench, stub, known):
    worker = Worker(steps=1, prose=300)
    stub.play(CachingVendor(lambda _: worker.next(), window=4000))
    session = session_with(bench, window=4000 if known else None, url=stub.url)
    async with Agent(bench.router, tools=[Tool(read)]) as agent:
        await talk(agent, session, 14)
    causes = [each.cause for each in compactions(bench)]
    assert (len(causes) >= 3, set(causes)) == (True, {"window" if known else "overflow"})
    assert RULE in str(stub.seen[-1].body)
    assert bench.router.model("p:m").status == "healthy"


async def test_room_is_made_for_a_message_that_would_not_fit_but_not_for_one_that_cannot(bench):
    worker, session = Worker(prose=900), session_with(bench, window=4000)
    agent = worker.agent(bench.router)
    await talk(agent, session, 3)
    with pytest.raises(NoModelAvailable, match="No model available"):
        await agent.ask(session, "long" * 5000)
    assert compactions(bench) == []
    await agent.ask(session, "long" * 1400)
    assert (len(compactions(bench)), "long" * 1400 in worker.sent) == (1, True)


def reply(text, stop):
    return Reply(Message("assistant", (Text(text),)), stop)


@pytest.mark.parametrize(
    "summary",
    [
        *(CallError("server_error", "down"), CallError("invalid_request"), " ", "word" * 9000),
        "I'm sorry, I can't help with that.",
        *(ToolCall("1", "read", {"size": 1}), reply("Half", "max_tokens"), reply("No.", "refusal")),
    ],
    ids=lambda each: str(each)[:30],
)
async def test_a_failed_summary_loses_nothing_and_is_not_tried_at_every_step(bench, summary):
    worker, session = Worker(prose=900, summary=summary), session_with(bench, compact_at=2500)
    agent = worker.agent(bench.router)
    await talk(agent, session, 3)
    before, worker.steps, worker.left = session.messages(as_typed=True), 3, 3
    answer = await agent.ask(session, "go on")
    [notice] = answer.notices
    assert notice.endswith("The conversation is as it was.")
    assert (compactions(bench), session.messages(as_typed=True)[:6]) == ([], before)
    assert len(session.messages()) == 14
    assert bench.router.model("p:m").status == "healthy"


async def test_a_summary_that_was_cut_off_is_better_than_no_room_for_the_message(bench):
    worker = Worker(prose=900, summary=reply("Half", "max_tokens"))
    session = session_with(bench, window=4000)
    await talk(agent := worker.agent(bench.router), session, 3)
    [notice] = (await agent.ask(session, "long" * 1400)).notices
    assert ("cut off" in notice, "Half" in worker.sent) == (True, True)


async def test_a_model_that_calls_a_tool_instead_is_given_a_transcript(bench):
    worker = Worker(prose=500, summary=lambda r: ToolCall("1", "read") if r.tools else "In short.")
    agent, session = worker.agent(bench.router), session_with(bench)
    assert await agent.compact(session) == "There is nothing to compact yet."
    await talk(agent, session, 3)
    assert (await agent.compact(session, "the schema")).startswith("Compacted from")
    assert "the schema" in worker.sent
    assert "In short." in str(session.messages(as_typed=True))


async def test_stopping_during_a_summary_changes_nothing(bench):
    asked = asyncio.Event()

    async def hang(_):
        asked.set()
        await asyncio.Event().wait()

    worker, session = Worker(prose=900, summary=hang), session_with(bench, compact_at=2500)
    agent = worker.agent(bench.router)
    await talk(agent, session, 3)
    before, task = session.messages(), asyncio.create_task(agent.ask(session, "go on"))
    await asked.wait()
    task.cancel()
    await asyncio.wait([task])
    assert (session.open_turn, session.messages(as_typed=True)) == (None, before)


async def test_a_message_that_fails_after_a_compaction_is_still_taken_back(bench):
    session = session_with(bench, compact_at=2500)
    script = ["word" * 900] * 3 + ["In short.", CallError("invalid_request")]
    agent = Agent(bench.router, adapter=FakeModel(*script))
    await talk(agent, session, 3)
    with pytest.raises(CallError):
        await agent.ask(session, "long" * 500)
    for each in (session, bench.open().session("s")):
        assert "long" not in str(each.messages(as_typed=True))
        assert each.status().context_tokens < 200


async def test_a_summary_keeps_no_secret_and_a_private_one_stays_with_its_provider(bench):
    local = "strict_overrides: true\nmodels: {'ollama:q': {}}"
    worker = Worker(prose=500, summary=f"The plan is X. {SECRET} and hunter2-Xy7pq")
    session, agent = bench.session(local, name="s"), worker.agent(bench.router)
    for text in ("@q my diary: DB_PASSWORD=hunter2-Xy7pq", "@q more", "@q and more"):
        await agent.ask(session, text)
    await agent.compact(session)
    assert worker.model.requests[-1].model == "ollama:q"
    assert not any(secret in str(bench.events()) for secret in (SECRET, "hunter2"))
    await worker.agent(router := bench.open()).ask(router.session("s"), "hello")
    assert not any(text in worker.sent for text in ("The plan is X", "diary", "wordword"))
    await agent.ask(session, "@q again")
    assert "The plan is X" in worker.sent


async def test_forgetting_erases_the_summary_and_the_briefing(bench):
    worker, session = Worker(prose=500), session_with(bench)
    await talk(agent := worker.agent(bench.router), session, 3)
    await agent.compact(session)
    bench.open().forget("s")
    assert not any(event.content for event in bench.events() if event.session_id == "s")
    await agent.ask(session, "anew")
    assert [message.text for message in worker.model.requests[-1].messages] == ["anew"]


async def test_a_turn_reads_only_what_is_new_and_a_resume_only_what_is_kept(bench, monkeypatch):
    worker, session = Worker(prose=300), session_with(bench, compact_at=2000)
    await talk(agent := worker.agent(bench.router), session, 40)
    rows, texts = Store.rows, []

    def counted(*given, **options):
        for row in rows(*given, **options):
            texts.extend([row] * (b"wordword" in bytes(row[10] or b"")))
            yield row

    monkeypatch.setattr(Store, "rows", counted)
    await agent.ask(session, "more")
    assert len(texts) == 1
    bench.open().session("s").messages(as_typed=True)
    assert len(texts) < 9


async def test_attached_text_is_sent_once_after_a_failover_and_not_after_a_failure(bench):
    model = FakeModel(CallError("auth"), "ok", CallError("invalid_request"), "ok")
    session, agent = bench.session(rule("{}", "gpt5")), Agent(bench.router, adapter=model)
    await agent.ask(session, "one", attachments=["a.py"])
    with pytest.raises(CallError):
        await agent.ask(session, "two", attachments=["b.py"])
    await agent.ask(session, "three")
    assert [each.text for each in model.requests[-1].messages] == ["one\na.py", "ok", "three"]


async def test_a_turns_files_stay_through_its_compactions_and_a_paste_goes_after_its_turn(bench):
    worker, session = Worker(steps=12, prose=400), session_with(bench, compact_at=6000)
    agent = worker.agent(bench.router)
    await agent.ask(session, "build it", attachments=["The design."])
    assert all(text in worker.sent for text in ("All is well.", "build it", "The design."))
    worker.steps, worker.left, worker.prose = 0, 0, 5
    for text in ("long" * 9000, "thanks"):
        await agent.ask(session, text)
    assert ("long" * 100 in worker.sent, "build it" in worker.sent) == (False, True)


async def test_a_private_turn_leaves_a_summary_of_public_work_to_everyone(bench):
    local = "strict_overrides: true\nmodels: {'ollama:q': {max_context_tokens: 4000}}"
    worker = Worker(prose=640, summary=lambda request: f"Saw {'diary' in str(request)}.")
    session, agent = bench.session(local), worker.agent(bench.router)
    await talk(agent, session, 4)
    for text in ("@q my diary", "go on"):
        await agent.ask(session, text)
    assert ("Saw False." in worker.sent, "diary" in worker.sent) == (True, False)


def test_a_workspace_may_have_its_own_limit(bench):
    own = f"workspaces: {{'{bench.folder}/a': {{context: {{compact_at: 7000}}}}}}"
    session_with(bench, compact_at=500_000, window=100_000, more=own)
    places = (bench.folder / "a" / "b", bench.folder)
    assert [bench.session(workspace=at).status().context_limit for at in places] == [7000, 80_000]


def test_a_hosts_own_compaction_lowers_the_estimate(bench):
    session = bench.session()
    with session.begin_turn("look", images=[Image(data="AAAA")]) as turn:
        turn.record(Message("assistant", (ToolCall("1", "read"),)))
        turn.record(Message("tool", (ToolResult("1", (Text("found"),)),)))
        turn.call_succeeded(150_000, 10)
    session.compacted("It was a cat.", keep_last=1)
    assert [each.role for each in session.messages(as_typed=True)[-3:]] == [
        "user",
        "assistant",
        "tool",
    ]
    session.compacted(tokens=9000)
    assert route(session, "hi").decision.inputs.estimated_input_tokens == 9001
    assert [each.text for each in session.messages(as_typed=True)] == ["hi"]
    assert (len(session.messages()), bench.replay().verified) == (4, 2)


def test_clear_keeps_the_system_prompt_and_the_sticky_model(bench):
    session = bench.session()
    session.record(system := Message("system", (Text("Be brief."),)))
    session.command("/model opus")
    with session.begin_turn("hello"), pytest.raises(TurnError, match="still running"):
        session.clear()
    session.clear()
    assert bench.open().session(session.id).messages(as_typed=True) == [system]
    assert session.status().sticky


def test_of_two_compactions_at_once_the_later_is_refused(bench):
    session = bench.session()
    for role in ("user", "assistant") * 3:
        session.record(Message(role, (Text("word" * 300),)))
    first, second = (session.compaction(cause="user") for _ in range(2))
    first.finish("In short.")
    with pytest.raises(TurnError, match="meanwhile"):
        second.finish("Otherwise.")


STEPS = ["ask", "say", "call", "result", "stray", "brief", "mask", "sum", "host", "clear", "drop"]


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.sampled_from(STEPS + STEPS[:4]), st.integers(0, 3)), min_size=12, max_size=40
    )
)
def test_a_resume_sends_what_the_live_process_does_and_no_result_loses_its_call(
    tmp_path_factory, steps
):
    bench = Bench(tmp_path_factory.mktemp("any"))
    session, waiting = bench.session("models: {'ollama:q': {}}\nstrict_overrides: true"), []
    for number, (step, size) in enumerate(steps):
        text, turn = Text(f"{number} " + "word" * 100 * size), session.open_turn
        if step in ("ask", "clear", "drop") and turn:
            turn.cancel() if step == "drop" else turn.end()
            waiting.clear()
        if step == "ask":
            session.begin_turn("@q " * (size == 3) + text.text, attachments=["file"] * (size == 2))
        elif step in ("say", "call") and turn:
            waiting += [str(number)] * (step == "call")
            said = ToolCall(str(number), "read") if step == "call" else text
            turn.record(Message("assistant", (said,)))
        elif step == "result" and turn and waiting:
            turn.record(Message("tool", (ToolResult(waiting.pop(), (text,)),)))
        elif step == "stray":
            (turn or session).record(Message("system" if size else "user", (text,)))
        elif step == "brief":
            session.briefing([f"Rules\n{size}"])
        elif step in ("mask", "sum") and not waiting and (due := session.compaction(cause="user")):
            due.finish(text.text if step == "sum" else None)
        elif step in ("host", "clear") and not waiting:
            session.clear() if step == "clear" else session.compacted(text.text, keep_last=size)
    if turn := session.open_turn:
        turn.end()
    with session.begin_turn("last") as turn:
        live, resumed = turn.messages(), bench.open().session(session.id)
    with resumed.begin_turn("next") as turn:
        assert (turn.messages()[:-1], resumed.briefing()) == (live, session.briefing())
    called = set()
    for message in live:
        called |= {call.id for call in message.tool_calls}
        assert {b.call_id for b in message.content if isinstance(b, ToolResult)} <= called
    assert bench.replay().diverged == 0
    bench.close()
