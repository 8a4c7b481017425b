from decimal import Decimal

import pytest

from tests.support import GPT, HAIKU, OPUS, SONNET, SQL, learned, route, rule, teach
from turnout import ClientRequest, Log
from turnout.analysis import write_starter
from turnout.routing import learned as pattern_slot

SAVING = rule("{message_matches: commit, switch_pays: true}", "haiku", "cheap")
BLIND = rule("{message_matches: commit}", "haiku", "cheap")


def warm(session, tokens=120_000, message="work", output=200, **more):
    with session.begin_turn(message) as turn:
        turn.call_succeeded(0, output, cache_write_tokens=tokens, **more)
    return session


def test_a_saving_rule_waits_while_the_cache_is_warm_and_says_why(bench):
    session = warm(bench.session(SAVING))
    turn = route(session, "commit")
    [switch] = turn.decision.switches
    assert (turn.model, turn.notices, switch.to_model) == (SONNET, [], HAIKU)
    # Staying reads 120,000 at $0.30. Moving writes them at $1.25, and risks 15 s of 300 at $3.45.
    assert float(switch.stay_usd) == pytest.approx(0.036 + 202 * 3.75e-6 + 0.003, abs=1e-6)
    assert float(switch.back_usd) == pytest.approx((6000 + 202) * 3.45e-6, abs=1e-6)
    moved = 120_202 * 1.25e-6 + 0.001 + float(switch.back_usd)
    assert float(switch.switch_usd) == pytest.approx(moved, abs=2e-6)
    shown = " ".join(session.command("/model show").split())
    assert '"cheap" waits until its switch pays' in shown
    assert f"{HAIKU} is expected to cost $0.1726" in shown
    assert "waits" not in route(session, "something else").decision.chain[2].reason
    assert bench.replay().verified == 3


@pytest.mark.parametrize(
    ("for_an_hour", "wait", "model"),
    [(0, 299, SONNET), (0, 301, HAIKU), (120_000, 3000, SONNET), (120_000, 3601, HAIKU)],
)
def test_a_cache_lasts_as_long_as_it_was_written_for(bench, for_an_hour, wait, model):
    warm(bench.session(SAVING, name="s"), cache_write_1h_tokens=for_an_hour)
    bench.clock.advance(wait)
    assert route(bench.open().session("s"), "commit").model == model


def test_it_holds_with_nothing_warm_and_after_any_compaction(bench):
    assert route(bench.session(SAVING), "commit").model == HAIKU
    hosts, clients = warm(bench.session()), warm(bench.session())
    hosts.compacted(tokens=9000)
    side = clients.side_request("compaction", ClientRequest())
    side.call_failed("server_error")
    assert route(clients, "commit").model == SONNET
    side.call_succeeded(cached_tokens=120_000)
    assert [route(each, "commit").model for each in (hosts, clients)] == [HAIKU, HAIKU]


def test_it_holds_when_the_saving_outweighs_the_cache(bench):
    assert route(warm(bench.session(SAVING), 2000, output=3000), "commit").model == HAIKU
    both = warm(warm(bench.session(), message="@haiku work"))
    assert route(both, "commit").model == HAIKU


def test_a_rule_does_not_wait_for_a_warm_model_that_would_not_take_the_turn(bench):
    after_override = route(warm(bench.session(SAVING), message="@opus work"), "commit")
    assert (after_override.model, after_override.notices) == (HAIKU, [])
    stays = bench.session(SAVING.replace("}]", "}, {when: {}, use: opus}]"))
    assert route(warm(stays), "commit").model == OPUS


def test_what_the_provider_counted_outweighs_the_size_of_a_clients_request(bench):
    session, client = bench.session(SAVING), ClientRequest(requested_model=SONNET)
    with session.begin_turn("work", client=client, overhead_tokens=200_000) as turn:
        turn.call_succeeded(cache_write_tokens=100_000)
    [switch] = route(session, "commit", client=client, overhead_tokens=200_050).decision.switches
    assert float(switch.stay_usd) == pytest.approx(0.03, abs=1e-4)


def test_a_side_request_and_a_title_leave_the_cache_as_it_is(bench):
    session = warm(bench.session(SAVING))
    asked = ClientRequest(requested_model=HAIKU)
    session.side_request("probe", asked).call_succeeded(cache_write_tokens=5000)
    assert route(session, "commit").decision.switches[0].from_model == SONNET


def test_a_provider_that_caches_unasked_is_warm_without_saying_so(bench):
    session = bench.session(SAVING, default="gpt5")
    with session.begin_turn("work") as turn:
        turn.call_succeeded(120_000, 100)
    assert route(session, "commit").model == GPT


def test_there_is_no_staying_on_a_model_that_is_down(bench):
    session = warm(bench.session(SAVING))
    with session.begin_turn("work") as turn:
        turn.call_failed("rate_limit", retry_after=60)
    assert route(session, "commit").model == HAIKU


def test_an_unknown_price_is_not_taken_for_a_saving(bench):
    policy = "models: {'openai:new': {}}\n"
    turn = route(
        warm(
            bench.session(policy + rule("{switch_pays: true}", "'openai:new'")),
            message="@sonnet hi",
        )
    )
    assert (turn.model, turn.decision.switches[0].switch_usd) == (SONNET, None)


def test_a_rule_without_it_is_obeyed_with_a_notice_of_the_dollars(bench):
    turn = route(warm(bench.session(BLIND)), "commit")
    [notice] = turn.notices
    assert turn.model == HAIKU
    assert notice.startswith('Switching by rule "cheap" costs $0.1329 more')
    assert "switch_pays: true" in notice
    assert route(warm(bench.session(), 1500), "commit").notices == []
    assert route(warm(bench.session()), "@opus commit").notices == []


def test_a_budget_rule_that_waits_still_says_that_the_budget_is_spent(bench):
    session = warm(bench.session(rule("{cost_today_exceeds_usd: 0.1, switch_pays: true}", "haiku")))
    turn = route(session)
    assert turn.model == SONNET
    assert "Daily budget $0.10 exceeded" in session.status().banners["budget"]


def test_exploration_waits_for_a_cold_cache(bench):
    policy = "pattern: {explore: [opus, haiku]}"
    session = warm(bench.session(policy), message="@sonnet work")
    assert {route(session).model for _ in range(12)} == {SONNET}
    assert "waits for a cold cache" in learned(route(session)).reason
    bench.clock.advance(301)
    assert OPUS in {route(session).model for _ in range(40)}
    assert bench.replay().diverged == 0


def test_the_pattern_slot_knows_every_models_cache_and_the_way_back(bench):
    session = warm(warm(bench.session(), message="@haiku work"))
    teach(bench, [(SQL, {"sonnet": (0.9, 0.03), "haiku": (0.9, 0.01)})] * 5)
    options = {each.model: each for each in learned(route(session, SQL)).pattern_alternatives}
    assert options[HAIKU].cache_usd == pytest.approx(0.012)
    assert options[HAIKU].later_usd > options[SONNET].later_usd == 0


def test_decisions_of_the_third_logic_replay_by_its_own_sum(bench, monkeypatch):
    session = warm(warm(bench.session("pattern: {cost_weight: 0.3}"), message="@haiku work"))
    teach(bench, [(SQL, {"sonnet": (0.9, 0.06), "haiku": (0.9, 0.01)})] * 5)
    with monkeypatch.context() as patch:
        patch.setattr(pattern_slot, "_carrying", pattern_slot._carrying_before_4)
        patch.setattr("turnout.engine.decider.LOGIC_VERSION", 3)
        assert route(session, SQL).model == SONNET
    assert route(session, SQL).model == HAIKU
    assert bench.replay().verified == 4


def test_failures_alone_recommend_no_model(bench):
    teach(bench, [(SQL, {"sonnet": (0, 0.03), "haiku": (0, 0.01)})] * 5)
    assert learned(route(bench.session(), SQL)).reason == "no model has done well on similar turns"


def test_a_what_if_weighs_the_caches_that_the_other_history_would_have_had(bench):
    session = warm(bench.session(BLIND))
    warm(session, 121_000, "commit")
    other = bench.folder / "other.yaml"
    other.write_text(f"global_default: sonnet\n{SAVING}")
    with Log.open(bench.db) as log:
        found = log.replay(other)
    assert [(move.from_model, move.to_model) for move in found.moves] == [(HAIKU, SONNET)]
    assert found.spend_after_usd < found.spend_before_usd - Decimal("0.1")


def test_the_starter_moves_sub_agents_and_titles_but_no_worker_or_warm_session(bench):
    tiers = write_starter(bench.policy, bench.env, force=True).tiers
    asked = ClientRequest(kind="subagent", requested_model=tiers["deep"])
    assert route(bench.session(), client=asked).model == tiers["fast"]
    title = bench.session().side_request("title", ClientRequest(requested_model=tiers["deep"]))
    assert title.model == tiers["fast"]
    assert route(bench.session(), "a commit message").model == tiers["fast"]
    assert route(warm(bench.session()), "a commit message").model == tiers["balanced"]
    with bench.session().begin_turn("plan") as planner:
        assert planner.delegate("deep", "think").model == tiers["deep"]
