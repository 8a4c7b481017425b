"""The expected figures here are worked out on paper from the score's definition."""

from collections import Counter

import pytest
from pytest import approx

from tests.support import HAIKU, OPUS, POEM, SONNET, SQL, fail, learned, route, rule, teach
from turnout import TurnError

PLAIN = "prior_weight: 0, min_sample_size: 1"


def scores(turn):
    return {option.model: option.score for option in learned(turn).pattern_alternatives}


def test_the_score_blends_quality_with_cost_between_cheapest_and_dearest(bench):
    session = bench.session(f"pattern: {{cost_weight: 0.2, {PLAIN}}}")
    teach(bench, [(SQL, {"haiku": (0.5, 0.01), "sonnet": (0.9, 0.02), "opus": (1.0, 0.05)})])
    turn = route(session, SQL)
    # 0.8 × 0.5 + 0.2 × 1;  0.8 × 0.9 + 0.2 × 0.75;  0.8 × 1 + 0
    assert scores(turn) == approx({HAIKU: 0.6, SONNET: 0.87, OPUS: 0.8})
    assert learned(turn).confidence == approx(0.07 / 0.87)
    assert (learned(turn).verdict, turn.model) == ("chose", SONNET)


def test_weights_count_and_equal_costs_leave_only_quality(bench):
    session = bench.session(f"pattern: {{cost_weight: 0.5, {PLAIN}}}")
    teach(
        bench,
        [
            (SQL, {"haiku": (1.0, 0.03, 50), "opus": (0.4, 0.03, 7)}),
            (SQL, {"haiku": (0.0, 0.03), "opus": (0.4, 0.03)}),
        ],
    )
    assert scores(route(session, SQL)) == approx({HAIKU: 0.5 * 50 / 51, OPUS: 0.2})


def test_a_top_score_of_zero_has_no_confidence(bench):
    teach(bench, [(SQL, {"haiku": (0, 0.01), "opus": (0, 0.01)})] * 5)
    entry = learned(route(bench.session(), SQL))
    assert (entry.verdict, entry.confidence) == ("not_applicable", 0)


@pytest.mark.parametrize(
    ("rows", "rival", "chosen"), [(5, 0.94, OPUS), (4, 0.94, SONNET), (5, 0.96, SONNET)]
)
def test_both_gates_hold_the_slot_back_and_still_list_the_models(bench, rows, rival, chosen):
    teach(bench, [(SQL, {"opus": (1, 0.01), "haiku": (rival, 0.01)})] * rows)
    turn = route(bench.session(), SQL)
    assert (turn.model, list(scores(turn))) == (chosen, [OPUS, HAIKU])


def test_neighbours_are_shrunk_towards_the_models_overall_mean(bench):
    teach(bench, [(SQL, {"opus": (1, 1), "haiku": (0, 1)})] * 10)
    teach(bench, [(POEM, {"opus": (0, 1), "haiku": (1, 1)})] * 30)
    # (10 × 1 + 10 × 0.25) / 20 and (10 × 0 + 10 × 0.75) / 20, times 0.95
    assert scores(route(bench.session(), SQL)) == approx({OPUS: 0.59375, HAIKU: 0.35625})
    assert route(bench.session(), POEM).model == HAIKU


def test_k_is_for_each_model_and_the_later_outcome_wins_a_tie(bench):
    session = bench.session(f"pattern: {{k: 3, cost_weight: 0, {PLAIN}}}")
    teach(bench, [(f"{SQL} by month", {"haiku": (0.5, 1)})] * 2)
    teach(bench, [(SQL, {"opus": (0, 1)})] * 20 + [(SQL, {"opus": (1, 1)})] * 3)
    options = learned(route(session, SQL)).pattern_alternatives
    assert [(o.model, o.score, o.sample_size) for o in options] == [(OPUS, 1, 3), (HAIKU, 0.5, 2)]


def test_two_good_models_that_tie_pass_the_gate_only_against_the_fallback(bench):
    teach(bench, [(SQL, {"opus": (1, 1), "haiku": (0.99, 1), "sonnet": (0.5, 1)})] * 5)
    assert route(bench.session(), SQL).model == SONNET
    turn = route(bench.session("pattern: {confidence_against: fallback}"), SQL)
    assert (turn.model, learned(turn).confidence) == (OPUS, approx(0.5))


def test_a_workspace_has_its_own_cost_weight(bench):
    bench.write("workspaces: {/thrifty: {pattern: {cost_weight: 0.7}}}")
    teach(bench, [(SQL, {"opus": (1, 0.05), "haiku": (0.6, 0.01)})] * 5)
    assert [route(bench.session(workspace=w), SQL).model for w in ("/thrifty", None)] == [
        HAIKU,
        OPUS,
    ]


@pytest.mark.parametrize("message", [POEM, "请把这段文字翻译成法语，并解释其中的成语和典故", "hi"])
def test_a_turn_unlike_anything_recorded_gets_no_recommendation(bench, message):
    teach(bench, [(SQL, {"opus": (1, 1), "haiku": (0, 1)})] * 20)
    assert learned(route(bench.session(), message)).reason == "no similar turn on record"


def test_one_model_alone_or_an_unregistered_one_recommends_nothing(bench):
    session = bench.session("models: {'ollama:q': {}}")
    teach(bench, [(SQL, {"q": (1, 0), "haiku": (0.5, 1)})] * 10)
    assert route(session, SQL).model == "ollama:q"
    bench.write()
    turn = route(session, SQL)
    assert (turn.model, list(scores(turn))) == (SONNET, [HAIKU])


def test_an_unknown_cost_is_never_the_cheapest(bench):
    session = bench.session("pattern: {cost_weight: 1}")
    teach(bench, [(SQL, {"opus": (1, None), "haiku": (1, 0.01), "sonnet": (1, 0.02)})] * 5)
    assert scores(route(session, SQL)) == {HAIKU: 1, OPUS: 0, SONNET: 0}


def test_a_recommendation_is_validated_like_any_other(bench):
    session = bench.session()
    teach(bench, [(SQL, {"opus": (1, 1), "haiku": (0, 1)})] * 5)
    fail(session, "opus", times=5)
    turn = route(session, SQL)
    assert (learned(turn).verdict, turn.model) == ("rejected", SONNET)


def test_a_switch_pays_for_the_warm_cache_that_it_gives_up(bench):
    session = bench.session("pattern: {cost_weight: 0.3}")
    teach(bench, [(SQL, {"sonnet": (0.9, 0.03), "haiku": (0.9, 0.01)})] * 5)
    with session.begin_turn("@sonnet start") as turn:
        turn.call_succeeded(cached_tokens=100_000)
    turn = route(session, SQL)
    carrying = {option.model: option.cache_usd for option in learned(turn).pattern_alternatives}
    assert (turn.model, carrying) == (SONNET, {SONNET: 0.03, HAIKU: 0.125})
    assert "$0.03 to read, against $0.125" in " ".join(session.command("/model show").split())
    bench.clock.advance(301)
    assert route(session, SQL).model == HAIKU
    assert bench.replay().verified == 3


SURFACE = rule("{message_matches: SQL}", "haiku", "cheap") + "pattern_disagreement: {surface: true}"


@pytest.fixture
def disagreeing(bench):
    session = bench.session(SURFACE)
    teach(bench, [(SQL, {"opus": (0.9, 1), "haiku": (0.5, 1)})] * 23)
    return session


def test_a_rule_wins_and_the_disagreement_is_surfaced(bench, disagreeing):
    turn = route(disagreeing, SQL)
    assert (turn.model, learned(turn).verdict) == (HAIKU, "deferred")
    assert turn.notices[0].splitlines()[:2] == [
        f'→ Routing to {HAIKU} per rule "cheap"',
        f"Pattern store suggests {OPUS} (confidence 1.00, 23 similar tasks)",
    ]
    bench.write(SURFACE.replace("true", "false"))
    assert route(disagreeing, SQL).notices == []


@pytest.mark.parametrize(("rows", "rival"), [(19, 0.1), (23, 0.82)])
def test_thin_or_doubtful_evidence_is_not_surfaced(bench, rows, rival):
    session = bench.session(SURFACE)
    teach(bench, [(SQL, {"opus": (0.9, 1), "haiku": (rival, 1)})] * rows)
    turn = route(session, SQL)
    assert (learned(turn).verdict, turn.notices) == ("deferred", [])


def test_route_override_changes_the_model_without_a_second_decision(bench, disagreeing):
    with disagreeing.begin_turn(SQL) as turn:
        disagreeing.command("/route override")
        turn.call_succeeded(1000)
    assert turn.model == bench.events("llm.call_succeeded")[0].payload.model == OPUS
    assert len(bench.events("route.decided", "route.overridden")) == 2
    signal = bench.events("pattern.outcome_recorded")[-1].payload.results[0]
    assert (signal.model, signal.score, signal.weight) == (OPUS, 1, 0.25)
    turn.rate(0)
    assert bench.events("pattern.outcome_recorded")[-1].payload.results[0].model == OPUS
    assert bench.replay().verified == 1


def test_route_ignore_is_learned_from_and_not_asked_again(bench, disagreeing):
    with disagreeing.begin_turn(SQL) as turn:
        disagreeing.command("/route ignore")
    again = route(disagreeing, SQL)
    assert (turn.model, again.notices) == (HAIKU, [])
    assert scores(again)[OPUS] < scores(turn)[OPUS]
    assert len(bench.events("pattern.override_dismissed")) == 1


def test_the_lock_holds_once_a_call_was_made(disagreeing):
    with disagreeing.begin_turn(SQL) as turn, pytest.raises(TurnError, match="No suggestion"):
        turn.call_succeeded()
        disagreeing.command("/route override")


def test_exploration_draws_among_listed_usable_models_as_often_as_it_says(bench):
    del bench.env["OPENAI_API_KEY"]
    bench.write("pattern: {explore: [haiku, gpt5]}")
    session = bench.open(seed=1).session()
    turns = [route(session, SQL) for _ in range(300)]
    assert set(picks := Counter(turn.model for turn in turns)) == {HAIKU, SONNET}
    explored = next(turn for turn in turns if turn.model == HAIKU)
    assert picks[HAIKU] / 300 == approx(explored.decision.exploration.probability, abs=0.08)
    assert learned(explored).reason.startswith("exploration")
    assert bench.replay().verified == 300


def test_exploration_never_overrules_the_user(bench):
    session = bench.session(rule("{message_matches: SQL}") + "pattern: {explore: [haiku]}")
    for message in (SQL, "@opus hi"):
        turn = route(session, message)
        assert (turn.model, turn.decision.exploration) == (OPUS, None)


def test_exploration_finds_the_better_model_for_each_kind_of_task(bench):
    bench.write("pattern: {explore: [haiku, opus]}")
    router, good, hits = bench.open(seed=2), {SQL: OPUS, POEM: HAIKU}, []
    for message in [SQL, POEM] * 40:
        turn = route(router.session(), message)
        hits.append(turn.model == good[message])
        turn.rate(hits[-1])
    assert all(hits[-20:])
    assert bench.replay().verified == 80


def test_a_warm_cache_neither_loses_a_known_cost_nor_invents_one(bench):
    session = bench.session("models: {'ollama:q': {}}\npattern: {cost_weight: 0.3}")
    teach(bench, [(SQL, {"q": (0.9, 0.001), "sonnet": (0.9, 0.1), "haiku": (0.9, None)})] * 5)
    with session.begin_turn("@sonnet start") as turn:
        turn.call_succeeded(cache_write_tokens=2000)
    assert route(session, SQL).model == "ollama:q"
