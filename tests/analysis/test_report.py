"""Reports on simulated calls. Sonnet costs $3 in, $15 out, $0.30 to read and $3.75 to write."""

import json
from datetime import date, timedelta
from decimal import Decimal as D

import pytest

from tests.support import HAIKU, MINI, OPUS, SONNET, fail, rule
from turnout import ClientRequest, Log
from turnout.analysis.report import books, ledger
from turnout.events.store import Store


def call(bench, session, message="go on", *, read=0, write=0, fresh=0, out=0, wait=10, **more):
    begin = {name: more.pop(name) for name in ("client", "pin") if name in more}
    bench.clock.advance(wait)
    with session.begin_turn(message, estimated_input_tokens=100, **begin) as turn:
        turn.call_succeeded(fresh, out, cached_tokens=read, cache_write_tokens=write, **more)


def report(bench, **selection):
    with Log.open(bench.db) as log:
        return log.report(**selection)


def finding(bench, kind):
    return next((each for each in report(bench).findings if each.kind == kind), None)


@pytest.mark.both_stores
def test_every_breakdown_adds_up_to_the_spend(bench):
    shop = bench.session(rule("{message_matches: easy}", "haiku"), workspace="/code/shop")
    call(bench, shop, write=100_000, fresh=1000, out=2000)
    call(bench, shop, read=100_000, wait=20)
    call(bench, bench.session(workspace="/code/blog"), "easy", fresh=10_000, wait=86_400)
    shop.side_request("title", ClientRequest(requested_model=HAIKU)).call_succeeded(1000, 0)
    found = report(bench)
    assert (found.spend_usd, found.calls, found.turns) == (D("0.449"), 4, 3)
    for rows in (found.days, found.projects, found.models, found.roles, found.rules):
        assert (sum(r.cost_usd for r in rows), sum(r.calls for r in rows)) == (D("0.449"), 4)
    assert [(day.day, day.models) for day in found.days] == [
        (date(2026, 5, 8), {SONNET: D("0.438")}),
        (date(2026, 5, 9), {HAIKU: D("0.011")}),
    ]
    assert [each.name for each in found.projects] == ["/code/shop", "/code/blog"]
    assert [each.name for each in found.rules] == ["global default", 'rule "r"', "side requests"]
    shares = found.shares
    assert (shares.cache_read_usd, shares.cache_write_usd) == (D("0.03"), D("0.375"))
    assert (shares.input_usd, shares.output_usd, shares.other_usd) == (D("0.014"), D("0.03"), 0)
    assert found.at_api_prices_usd == 0


def test_a_stated_cost_is_divided_and_an_unknown_one_is_named(bench):
    session = bench.session("models: {'ollama:tiny': {}}")
    call(bench, session, fresh=1000, out=1000, cost_usd="0.07")
    call(bench, session, pin="ollama:tiny", fresh=5000)
    call(bench, session, pin="ollama:tiny", fresh=5000, cost_usd=1)
    found = report(bench)
    assert found.shares.input_usd + found.shares.output_usd == D("0.07")
    assert round(found.shares.output_usd / found.shares.input_usd, 3) == 5
    assert (found.shares.other_usd, found.spend_usd) == (1, D("1.07"))
    assert (found.unpriced_models, found.unpriced_calls) == (["ollama:tiny"], 1)
    assert found.cache_misses.count == 0


def test_a_subscription_is_shown_at_api_prices(bench, cli):
    client = ClientRequest(name="claude-code", requested_model=SONNET, subscription=True)
    call(bench, bench.session(), client=client, fresh=100_000)
    call(bench, bench.session(), fresh=100_000)
    assert report(bench).at_api_prices_usd == D("0.3")
    assert "$0.30 is at API prices" in cli("report").out


@pytest.mark.parametrize(
    ("first", "second", "lost"),
    [
        ({}, {"write": 110_000}, "0.345"),
        ({}, {"read": 79_000, "write": 31_000}, "0.07245"),
        ({}, {"read": 80_000, "write": 30_000}, None),
        ({}, {"read": 10_000, "write": 40_000}, "0.138"),
        ({}, {"write": 110_000, "wait": 301}, None),
        ({}, {"write": 110_000, "pin": "haiku"}, None),
        ({}, {"fresh": 110_000, "estimated": True}, None),
        ({}, {"write": 110_000, "summed": True}, None),
        ({}, {"fresh": 500}, None),
        (
            {"cache_write_1h_tokens": 100_000},
            {"write": 110_000, "cache_write_1h_tokens": 110_000, "wait": 3000},
            "0.57",
        ),
    ],
)
def test_what_is_a_cache_miss_and_what_it_loses(bench, first, second, lost):
    session = bench.session(name="s")
    call(bench, session, write=100_000, **first)
    call(bench, session, **second)
    misses = report(bench).cache_misses
    assert (misses.count, misses.lost_usd) == ((1, D(lost)) if lost else (0, 0))
    with Log.open(bench.db) as log:
        assert [each.cache_miss_usd for each in log.calls("s")] == [None, lost and D(lost)]


def test_a_title_between_two_calls_hides_no_miss_and_a_compaction_excuses_one(bench):
    session, client = bench.session(name="s"), ClientRequest(requested_model=SONNET)
    call(bench, session, write=100_000)
    session.side_request("title", client).call_succeeded(2000, 10)
    call(bench, session, write=100_000)
    session.side_request("compaction", client).call_succeeded(10, 900, cached_tokens=100_000)
    call(bench, session, write=9000)
    assert report(bench).cache_misses.lost_usd == D("0.345")
    with Log.open(bench.db) as log:
        assert [each.after_compaction for each in log.calls("s")] == [False] * 4 + [True]


def test_a_miss_has_its_likely_cause_and_its_session(bench):
    marked, bare = bench.session(name="it's mine"), bench.session(name="bare")
    for _ in range(3):
        call(bench, marked, write=100_000)
    for _ in range(2):
        call(bench, bare, fresh=50_000)
    found = finding(bench, "cache_misses")
    assert "In 2 calls ($0.69), the prompt's start changed" in found.explanation
    assert "nothing was marked for caching" in found.explanation
    assert [each.session_id for each in found.evidence] == ["it's mine", "bare"]
    assert found.paste[0].text.endswith("/session?id=it%27s%20mine")
    assert found.evidence[1].usd == D("0.135")  # It paid the input rate, not the write rate.


def test_a_rule_that_leaves_a_warm_cache_loses_and_the_same_rule_saves_when_cold(bench):
    warm = bench.session(rule("{message_matches: easy}", "haiku"), name="warm")
    call(bench, warm, write=100_000)
    call(bench, warm, "easy", write=100_000, wait=200)
    call(bench, warm, write=100_000, wait=200)
    [lost] = report(bench).savings
    # Haiku's write and the write on the way back, against two reads.
    assert (lost.by, lost.turns, lost.cost_usd) == ('rule "r"', 1, D("0.5"))
    assert (lost.baseline_usd, report(bench).routing_saved_usd) == (D("0.06"), D("-0.44"))
    switch = finding(bench, "losing_switches")
    assert (switch.usd, switch.evidence[0].session_id) == (D("0.44"), "warm")
    assert switch.paste[0].text == "switch_pays: true"
    call(bench, bench.session(), "easy", write=100_000)
    assert report(bench).routing_saved_usd == D("-0.19")
    assert finding(bench, "losing_switches").usd == D("0.44")


def test_a_switch_that_pays_in_the_end_is_no_finding_nor_is_a_move_up(bench):
    session = bench.session(rule("{message_matches: easy}", "haiku"))
    call(bench, session, write=100_000)
    call(bench, session, "easy", write=100_000)
    assert finding(bench, "losing_switches").usd == D("0.095")
    for _ in range(5):
        call(bench, session, "easy", read=100_000)
    call(bench, session, "@opus think", write=100_000)
    assert finding(bench, "losing_switches") is None
    found = report(bench)
    assert [(each.by, each.picked_by_user) for each in found.savings] == [
        ('override "@opus"', True),
        ('rule "r"', False),
    ]
    assert found.routing_saved_usd == D("0.005")


def test_savings_are_against_the_requested_model_when_there_is_one(bench):
    session = bench.session(rule("{}", "haiku"))
    call(bench, session, client=ClientRequest(requested_model=OPUS), fresh=1_000_000)
    assert report(bench).routing_saved_usd == 5 * D("1.36") - 1  # Opus takes more tokens.


def test_failovers_are_counted(bench):
    both = "rules: [{name: a, when: {}, use: opus}, {name: b, when: {}, use: mini}]"
    fail(bench.session(both), OPUS, "rate_limit", retry_after=60)
    call(bench, bench.session(), fresh=10)
    [failover] = report(bench).failovers
    assert (failover.from_model, failover.to_model, failover.turns) == (OPUS, MINI, 1)


def grow(bench, session, calls, **begin):
    for step in range(calls):
        call(bench, session, read=step * 5000, write=5000, out=100, **begin)


def test_long_contexts_say_what_compacting_would_save(bench):
    grow(bench, bench.session(), 20)
    assert finding(bench, "long_contexts") is None
    client = ClientRequest(name="claude-code", requested_model=SONNET)
    grow(bench, bench.session(name="long"), 36, client=client)
    found = finding(bench, "long_contexts")
    # From the 22nd call on, 81,000 fewer are read. The summary reads 110,000 and writes 24,000.
    assert found.usd == 15 * D("0.0243") - D("0.033") - D("0.06") - D("0.0828")
    assert found.evidence[0].session_id == "long"
    assert "CLAUDE_CODE_AUTO_COMPACT_WINDOW=133000" in found.paste[0].text


@pytest.mark.parametrize("kind", ["dear_subagents", "cheaper_successor"])
def test_the_lines_to_paste_load_and_save_money(bench, kind):
    client = ClientRequest(name="claude-code", requested_model=OPUS)
    call(bench, bench.session(name="parent"), client=client, fresh=100_000)
    child = bench.router.session("child", parent="parent")
    helper = ClientRequest(name="claude-code", kind="subagent", requested_model=OPUS)
    call(bench, child, client=helper, fresh=100_000)
    found = finding(bench, kind)
    with Log.open(bench.db) as log:
        other = log.replay(text=f"global_default: sonnet\nrules:\n{found.paste[0].text}")
    assert other.changed == (1 if kind == "dear_subagents" else 2)
    assert other.spend_before_usd - other.spend_after_usd == found.usd > 0


@pytest.mark.parametrize("model", [HAIKU, OPUS, "anthropic:claude-sonnet-4-5"])
def test_a_successor_is_priced_as_a_what_if_prices_it(bench, model):
    client = ClientRequest(name="claude-code", requested_model=model)
    for size in (10_000, 70_000, 130_000):
        call(bench, bench.session(), client=client, write=size, cache_write_1h_tokens=size // 2)
    found = finding(bench, "cheaper_successor")
    with Log.open(bench.db) as log:
        other = log.replay(text=f"global_default: sonnet\nrules:\n{found.paste[0].text}")
    assert other.spend_before_usd - other.spend_after_usd == found.usd


def test_no_successor_is_cheaper_than_the_users_own_low_price(bench):
    models = f"models: {{'{SONNET}': {{price: {{input: 1, output: 1}}}}}}"
    call(bench, bench.session(models), fresh=100_000)
    assert finding(bench, "cheaper_successor") is None


def test_a_move_to_an_unpriced_model_saves_an_unknown_amount(bench, cli):
    call(
        bench, bench.session(f"models: {{'openai:odd': {{}}}}\n{rule('{}', 'openai:odd')}"), fresh=9
    )
    assert report(bench).savings[0].unpriced_calls == 1
    assert 'unknown  rule "r"' in cli("report").out


def test_routing_is_not_blamed_for_a_miss_that_would_have_come_anyway(bench):
    session = bench.session(rule("{message_matches: easy}", "haiku"))
    for message in ("hard", "easy", "after a restart"):
        call(bench, session, message, write=100_000)
    assert report(bench).routing_saved_usd == D("0.03") - D("0.125")


def test_a_default_that_is_no_longer_used_gets_no_advice(bench):
    call(bench, bench.session("", default="opus"), fresh=100_000)
    assert (
        finding(bench, "cheaper_successor").paste[0].text.startswith("global_default: anthropic:")
    )
    call(bench, bench.session(), pin="haiku", fresh=10, wait=40 * 86_400)
    assert finding(bench, "cheaper_successor") is None


def test_by_day_by_moment_and_by_user(bench):
    session = bench.session()
    call(bench, session, write=100_000)
    between = bench.clock.now + timedelta(seconds=1)
    call(bench, session, write=100_000)
    call(bench, bench.router.session("hers", user="ana"), fresh=1000, wait=86_400)
    assert report(bench, since=date(2026, 5, 9)).calls == 1
    assert report(bench, until=date(2026, 5, 9)).calls == 2
    assert report(bench, user="ana").spend_usd == D("0.003")
    late = report(bench, since=between)
    assert (late.calls, late.cache_misses.count) == (2, 1)


@pytest.mark.both_stores
def test_snapshots_and_evicted_sessions_change_nothing(bench, monkeypatch):
    monkeypatch.setattr(books, "SNAPSHOT_EVERY", 1)
    sessions = [bench.session(rule("{message_matches: easy}", "haiku")) for _ in range(3)]
    with monkeypatch.context() as small:
        small.setattr(ledger, "_THREADS", 2)
        for message in ("hard", "easy", "hard", "hard"):
            for session in sessions:
                call(bench, session, message, write=120_000)
            with Log.open(bench.db, update_caches=True) as log:
                stepwise = log.report()
    with Store(bench.db) as store:
        assert books._SAVED.load(store, "ledger", store.head())[0] == store.head()
        store.drop_snapshots()
    assert stepwise == report(bench) and len(stepwise.findings) >= 2


def test_a_forgotten_session_keeps_its_cost_and_loses_its_folder(bench, monkeypatch):
    monkeypatch.setattr(books, "SNAPSHOT_EVERY", 1)
    call(bench, bench.session(name="s", workspace="/code/merger"), fresh=1000)
    with Log.open(bench.db, update_caches=True) as early, Log.open(bench.db) as log:
        assert early.report().projects[0].name == log.report().projects[0].name == "/code/merger"
        bench.router.forget("s")
        assert [(p.name, p.cost_usd) for p in log.report().projects] == [
            ("(no folder)", D("0.003"))
        ]
    assert report(bench).projects[0].name == "(no folder)"


def test_the_command(bench, cli, tmp_path):
    assert "no model calls" in cli("report").out
    session = bench.session(name="s", workspace="/code/[red]\x1b[2J<b>")
    for _ in range(2):
        call(bench, session, write=100_000)
    shown = cli("report").out
    assert "The whole log: $0.75 in 2 calls and 2 turns, 2026-05-08" in shown
    assert "1 call missed a warm cache" in shown and "\x1b" not in shown and "[red]" in shown
    assert max(map(len, shown.splitlines())) <= 80
    found = cli("report", "--json").json
    assert (D(found["spend_usd"]), found["calls"]) == (D("0.75"), 2)
    assert found["usage"] == {
        "input_tokens": 0,
        "output_tokens": 0,
        "cached_tokens": 0,
        "cache_write_tokens": 200_000,
    }
    assert json.loads(cli("report", "--days", 1, "--json").out)["calls"] == 0
    page = tmp_path / "report.html"
    assert cli("report", "--html", page).status == 0
    assert "&lt;b&gt;" in page.read_text() and page.stat().st_mode & 0o077 == 0
    assert cli("report", "--html", bench.db).status == 2
    assert "No such file" in cli("report", "--html", tmp_path / "no" / "r.html").err


def test_what_if_lists_messages_and_dollars_and_the_caches_that_go_cold(bench, cli, tmp_path):
    session = bench.session()
    call(bench, session, write=100_000)
    call(bench, session, "an easy one", read=100_000, wait=200)
    call(bench, session, read=100_000, wait=200)
    other = tmp_path / "other.yaml"
    other.write_text("global_default: sonnet\n" + rule("{message_matches: easy}", "haiku"))
    found = cli("replay", "--policy", other, "--json").json
    [change] = found["changes"]
    costs = D(change["cost_before_usd"]), D(change["cost_after_usd"])
    assert (change["message"], costs) == ("an easy one", (D("0.03"), D("0.125")))
    assert D(found["knock_on_usd"]) == D("0.345")
    shown = cli("replay", "--policy", other).out
    assert "an easy one" in shown and "$0.03 → $0.125" in shown
