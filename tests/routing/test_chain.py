import pytest

from tests.support import GPT, HAIKU, OPUS, SONNET, fail, route, rule, verdicts
from turnout import Image, Message, NoModelAvailable, ToolResult, UnknownAlias

SLOTS = [
    "PER_MESSAGE_OVERRIDE",
    "MANUAL_STICKY",
    "RULE",
    "PATTERN",
    "DELEGATE_REQUEST",
    "WORKSPACE_DEFAULT",
    "GLOBAL_DEFAULT",
]


def test_all_seven_slots_are_recorded_in_order(bench):
    decision = route(bench.session()).decision
    assert [entry.policy for entry in decision.chain] == SLOTS
    assert (decision.winner_index, decision.chosen_model) == (6, SONNET)
    assert all(entry.reason for entry in decision.chain)


def test_slots_below_the_winner_are_deferred(bench):
    session = bench.session(rule("{}") + "workspaces: {/w: {default: gpt5}}", workspace="/w")
    session.command("/model sonnet")
    assert verdicts(route(session, "@haiku hi")) == [
        ("PER_MESSAGE_OVERRIDE", "chose", HAIKU),
        ("MANUAL_STICKY", "deferred", SONNET),
        ("RULE", "deferred", OPUS),
        ("WORKSPACE_DEFAULT", "deferred", GPT),
        ("GLOBAL_DEFAULT", "deferred", SONNET),
    ]


def test_an_override_lasts_one_turn_and_leaves_the_sticky_model(bench):
    session = bench.session(rule("{}"))
    session.command("/model sonnet")
    turn = route(session, "@haiku name this variable")
    assert (turn.model, turn.message) == (HAIKU, "name this variable")
    assert route(session).decision.winner.policy == "MANUAL_STICKY"
    session.command("/model -")
    assert route(session).model == OPUS


@pytest.mark.parametrize(
    ("typed", "model", "sent"),
    [
        ("@HAIKU\nhi", HAIKU, "hi"),
        ("@openai:gpt-5 hi", GPT, "hi"),
        ("\\@haiku is an alias", SONNET, "@haiku is an alias"),
        ("Email me @haiku tomorrow", SONNET, None),
        ("@haiku", SONNET, None),
        ("@src/app.py is slow", SONNET, None),
        ("@main.rs fails", SONNET, None),
        ("@app.py:12 fails", SONNET, None),
        ("/commit now", SONNET, None),
        ("", SONNET, None),
    ],
)
def test_what_counts_as_an_override(bench, typed, model, sent):
    turn = route(bench.session(), typed)
    assert (turn.model, turn.message) == (model, typed if sent is None else sent)


@pytest.mark.parametrize("typed", ["@sonet hi", "@anthropic:sonet hi", "@sonnet, hi"])
def test_an_unknown_alias_starts_no_turn_and_suggests_the_nearest(bench, typed):
    with pytest.raises(UnknownAlias, match='did you mean "@sonnet"'):
        bench.session().begin_turn(typed)
    assert bench.events("route.decided") == []


@pytest.mark.parametrize(
    ("facts", "needs", "failure"),
    [
        ("supports_images: false", {"has_images": True}, "no_vision_support"),
        ("max_context_tokens: 100", {"estimated_input_tokens": 101}, "exceeds_context_window"),
        ("max_context_tokens: 500", {"overhead_tokens": 5000}, "exceeds_context_window"),
        ("supports_tools: false", {"has_tools": True}, "no_tool_support"),
        ("supports_system_prompt: false", {"has_system_prompt": True}, "no_system_prompt_support"),
        (
            "supports_structured_output: false",
            {"requires_structured_output": True},
            "no_structured_output_support",
        ),
    ],
)
def test_a_capability_is_required_only_when_the_turn_uses_it(bench, facts, needs, failure):
    session = bench.session(rule("{}", "haiku") + f"models: {{'{HAIKU}': {{{facts}}}}}")
    assert route(session, "hi").model == HAIKU
    turn = route(session, "hi", **needs)
    entry = turn.decision.chain[2]
    assert (entry.verdict, entry.validation_failure, turn.model) == ("rejected", failure, SONNET)
    assert HAIKU in turn.notices[0]


def test_a_long_turn_with_an_image_skips_a_text_only_rule_for_the_workspace_default(bench):
    policy = rule("{estimated_input_tokens_gt: 80000}", "haiku") + (
        f"models: {{'{HAIKU}': {{supports_images: no}}}}\nworkspaces: {{/w: {{default: opus}}}}"
    )
    session = bench.session(policy, workspace="/w")
    turn = route(session, estimated_input_tokens=90_000, has_images=True)
    assert verdicts(turn)[:2] == [("RULE", "rejected", HAIKU), ("WORKSPACE_DEFAULT", "chose", OPUS)]


def test_an_image_in_a_tool_result_needs_vision_and_few_tokens(bench):
    session = bench.session(rule("{}", "haiku") + f"models: {{'{HAIKU}': {{supports_images: no}}}}")
    with session.begin_turn("take a screenshot") as turn:
        turn.record(Message("tool", (ToolResult("c1", (Image(data="A" * 5_000_000),)),)))
    decision = route(session).decision
    assert decision.chain[2].validation_failure == "no_vision_support"
    assert 1000 < decision.inputs.estimated_input_tokens < 5000


def test_a_model_without_a_key_is_not_configured(bench):
    bench.env["OPENAI_API_KEY"] = " "
    turn = route(bench.session(), "@gpt5 hi")
    assert turn.decision.chain[0].validation_failure == "not_configured"
    assert turn.model == SONNET
    assert "OPENAI_API_KEY is not set" in turn.notices[0]


def test_a_sticky_model_that_left_the_registry_falls_through_with_a_notice(bench):
    session = bench.session("models: {'ollama:q': {}}")
    session.command("/model ollama:q")
    bench.write()
    turn = route(session)
    assert (turn.model, turn.decision.chain[1].validation_failure) == (SONNET, "not_configured")
    assert turn.notices


def test_the_same_rule_again_is_a_fallback(bench):
    session = bench.session("""
        rules:
          - {name: first, when: {message_matches: design}, use: opus}
          - {name: second, when: {message_matches: design}, use: gpt5}
          - {name: third, when: {message_matches: design}, use: haiku}
    """)
    assert len(route(session, "design").decision.chain) == 7
    fail(session, "opus", times=5)
    turn = route(session, "design")
    assert [e.rule_name for e in turn.decision.chain if e.policy == "RULE"] == ["first", "second"]
    assert (turn.model, turn.decision.winner_index) == (GPT, 3)


def test_a_model_outage_falls_through_with_its_banner(bench):
    policy = rule("{message_matches: architecture}") + "workspaces: {/w: {default: sonnet}}"
    session = bench.session(policy, workspace="/w")
    fail(session, "opus", times=5)
    turn = route(session, "explain the architecture")
    assert turn.decision.winner.policy == "WORKSPACE_DEFAULT"
    assert "model-specific" in turn.decision.chain[2].reason
    assert turn.notices == [f"{OPUS} currently unavailable. Routing fell through to {SONNET}."]


def test_a_provider_outage_falls_through_with_its_banner(bench):
    session = bench.session(rule("{}") + "workspaces: {/w: {default: gpt5}}", workspace="/w")
    fail(session, "haiku", "auth")
    assert route(session).notices == [
        f"anthropic provider currently unavailable. Routing fell through to {GPT} "
        "(workspace default)."
    ]


@pytest.mark.parametrize("other_provider", [True, False])
def test_with_no_valid_candidate_the_turn_does_not_start(bench, other_provider):
    if not other_provider:
        del bench.env["OPENAI_API_KEY"]
    policy = rule("{}") + "workspaces: {/w: {default: sonnet}}"
    session = bench.session(policy, default="haiku", workspace="/w")
    fail(session, "opus", "auth")
    with pytest.raises(NoModelAvailable) as failure:
        session.begin_turn("hi")
    decision, shown = failure.value.decision, str(failure.value)
    assert (decision.chosen_model, decision.winner_index) == (None, None)
    assert [verdict for _, verdict, _ in verdicts(failure.value)] == ["rejected"] * 3
    assert shown.startswith("No model available for this turn.\nanthropic provider currently")
    assert f"Tried: {OPUS} (unavailable), {SONNET} (unavailable), {HAIKU}" in shown
    assert (GPT in shown) == other_provider
    assert bench.events()[-1].payload == decision
    bench.clock.advance(300)
    assert route(session).model == OPUS


def test_a_pinned_turn_never_falls_through(bench):
    session = bench.session()
    assert route(session, "@opus stays text", pin="haiku").message == "@opus stays text"
    fail(session, "haiku", times=5)
    with pytest.raises(NoModelAvailable, match="pinned") as failure:
        session.begin_turn("hi", pin="haiku")
    assert failure.value.decision.chain[-1].verdict == "deferred"


def test_strict_overrides_pins_aliases_and_the_sticky_model(bench):
    session = bench.session("strict_overrides: true")
    fail(session, "haiku", times=5)
    with pytest.raises(NoModelAvailable):
        session.begin_turn("@haiku hi")
    session.command("/model haiku")
    with pytest.raises(NoModelAvailable):
        session.begin_turn("hi")
    assert route(session, "@opus hi").model == OPUS
