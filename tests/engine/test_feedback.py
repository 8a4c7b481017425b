import csv
import gzip
import io
import json
import re
from decimal import Decimal

import pytest

from tests.support import HAIKU, OPUS, POEM, SONNET, SQL, learned, outcome_row, route, teach
from turnout import InputError
from turnout.patterns.corrections import is_correction


def outcomes(bench):
    events = bench.events("pattern.outcome_recorded")
    return [(e.payload.source, r.model, r.score) for e in events for r in e.payload.results]


def answer(session, message):
    with session.begin_turn(message) as turn:
        turn.call_succeeded(cost_usd="0.25")
    return turn


def test_ratings_teach_the_slot_in_every_process(bench, cli):
    session = bench.session(name="s")
    for _ in range(5):
        answer(session, f"@opus {SQL}")
        session.command("/rate good")
        assert cli("rate", answer(session, f"@haiku {SQL}").id, "0.2").status == 0
    assert bench.events("pattern.outcome_recorded")[0].payload.results[0].cost_usd == Decimal(
        "0.25"
    )
    assert route(bench.session(), SQL).model == OPUS


def test_the_last_rating_replaces_the_earlier_ones(bench):
    turn = answer(bench.session(), SQL)
    turn.rate(0.1)
    bench.open().rate(turn.id, 0.7)
    [option] = learned(route(bench.session(), SQL)).pattern_alternatives
    assert (option.quality, option.sample_size) == (pytest.approx(0.7), 1)


@pytest.mark.parametrize("score", [1.1, -0.1, float("nan"), "good", None])
def test_a_score_is_from_zero_to_one(bench, score):
    with pytest.raises(InputError, match="score"):
        answer(bench.session(), SQL).rate(score)


def test_an_outage_is_not_a_bad_answer_and_silence_is_not_a_good_one(bench):
    session = bench.session()
    answer(session, POEM)
    with session.begin_turn(SQL) as failed:
        failed.call_failed("server_error")
    assert "learns nothing" in session.command("/rate 0")
    answer(session, f"@opus {SQL}")
    assert outcomes(bench) == []


@pytest.mark.parametrize(
    ("again", "wait", "rated", "counts"),
    [
        (f"@opus {SQL}", 10, False, True),
        (f"@opus {SQL}", 121, False, False),
        (f"@opus {SQL}", 10, True, False),
        (f"@opus {POEM}", 10, False, False),
        (SQL, 10, False, False),
    ],
)
def test_asking_again_at_once_on_another_model_is_a_weak_signal(bench, again, wait, rated, counts):
    session = bench.session()
    first = answer(session, SQL)
    if rated:
        first.rate(1)
    bench.clock.advance(wait)
    answer(session, again)
    assert (("asked_again", SONNET, 0) in outcomes(bench)) == counts


def test_forgetting_takes_evidence_back_and_replay_says_what_needed_it(bench, cli):
    rows = [(SQL, {"opus": (1, 1), "haiku": (0, 1)})] * 5
    teach(bench, rows)
    session = bench.session()
    assert route(session, SQL).model == OPUS
    bench.router.forget(bench.events("pattern.outcome_recorded")[0].session_id)
    assert route(session, SQL).model == SONNET
    assert teach(bench, rows) == 10
    assert route(session, SQL).model == OPUS
    report = bench.replay()
    assert (report.unverifiable, report.verified, report.diverged) == (1, 2, 0)


def test_an_own_embedder_is_used_and_not_needed_for_replay(bench):
    def by_language(text):
        return [1, 0] if text.isascii() else [0, 1]

    bench.open(embedder=by_language)
    teach(bench, [(SQL, {"opus": (1, 1), "haiku": (0, 1)})] * 5)
    assert [route(bench.session(), text).model for text in (POEM, "é" * 60)] == [OPUS, SONNET]
    assert route(bench.open().session(), SQL).model == SONNET
    assert bench.replay().verified == 3


def test_a_broken_embedder_costs_only_the_learning(bench):
    assert "ZeroDivision" in route(bench.open(embedder=lambda _: 1 / 0).session()).notices[0]
    bench.write("embedder: missing")
    assert 'no embedder "missing"' in route(bench.open().session()).notices[0]


ROWS = [(SQL, {"opus": (1, 0.5), "haiku": (0.25, 0.01)}), ('a, "b";\nc é', {"haiku": (1, 0.01)})]
LINES = "".join(json.dumps(outcome_row(*row)) + "\n" for row in ROWS)


def as_csv(delimiter=",", header=("prompt", "model", "score", "cost_usd"), point="."):
    out = io.StringIO()
    cells = [
        (p, m, *(str(n).replace(".", point) for n in c)) for p, r in ROWS for m, c in r.items()
    ]
    csv.writer(out, delimiter=delimiter).writerows([header, *cells])
    return out.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(LINES.encode()),
        LINES.replace('"opus"', '"claude-opus-4-7"').encode(),
        as_csv().encode("utf-8-sig"),
        as_csv("\t").encode("utf-16"),
        (
            "Results\n\n" + as_csv(";", ("Prompt", "Model", "Score", "Cost USD"), ",") + ";;;"
        ).encode(),
    ],
    ids=["gzip", "bare-name", "csv", "excel-text", "german-excel"],
)
def test_every_form_of_a_file_is_the_same_outcomes_and_counts_once(bench, cli, tmp_path, data):
    (tmp_path / "first").write_bytes(data)
    assert cli("learn", tmp_path / "first", "--json").json["added"] == 3
    assert outcomes(bench) == [("import", OPUS, 1), ("import", HAIKU, 0.25), ("import", HAIKU, 1)]
    assert teach(bench, ROWS) == 0


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (LINES + json.dumps(outcome_row(SQL, {"opus": (1.2, 1)})), 'x:3: score of opus is "1.2"'),
        (LINES + json.dumps(outcome_row(SQL, {"opus": (1, -1)})), "x:3: cost_usd"),
        (LINES + json.dumps(outcome_row(SQL, {"opus": (float("nan"), 1)})), "x:3: score"),
        (LINES + json.dumps(outcome_row(SQL, {"opsu": (1, 1)})), 'x:3: "opsu" is an unknown model'),
        (LINES + '{"prompt": "x"}', "x:3: expected"),
        (as_csv() + "p,opus,,1", "x:6: opus has no score"),
        (as_csv() + "p,opsu,1,1", 'x:6: "opsu"'),
        (as_csv() + f"{SQL},opsu,1,1", 'x:6: "opsu"'),
        (as_csv() + "p, q,opus,1,1", "x:6: more cells"),
        (as_csv() + '"p,opus,1,1', "x:6: not valid CSV"),
        ("prompt,model,scores,cost_usd", '"score" is missing'),
        ("", "expected JSON Lines, or CSV"),
    ],
    ids=range(12),
)
def test_a_bad_row_is_named_and_nothing_is_imported(bench, cli, tmp_path, text, said):
    (tmp_path / "x").write_text(text)
    result = cli("learn", tmp_path / "x")
    assert (result.status, said in result.err) == (2, True), result.err
    assert outcomes(bench) == []


def test_a_stopped_answer_teaches_no_cost_and_a_crash_teaches_nothing(bench):
    session = bench.session()
    stopped = session.begin_turn(SQL)
    stopped.call_failed("cancelled")
    stopped.cancel()
    stopped.rate(0.3)
    session.begin_turn(SQL).fail()
    session.command("/rate bad")
    [event] = bench.events("pattern.outcome_recorded")
    assert (event.payload.results[0].score, event.payload.results[0].cost_usd) == (0.3, None)


CORRECTIONS = """No, that's wrong.|thats not right|That\u2019s not what I asked for|it still fails
the tests are still failing: 3 errors|Your fix didn't work.|doesn't compile|You broke the build
wrong file!|ugh, revert that|no. you forgot the index|same error|that's not it, look at main.py"""
NO_CORRECTIONS = """no|No, thanks.|no need for tests|The date is wrong on the invoice page; fix it
Wrong answers should show in red|it doesn't work on Windows yet, so add support|revert commit 1a2b
Thanks! Is that wrong for Postgres?|still, let's add a test|this is not working hours
Still failing tests should be skipped|Wrong-way drivers: load the data|You forgot nothing"""


@pytest.mark.parametrize("message", re.split(r"[|\n]", f"{CORRECTIONS}|{NO_CORRECTIONS}"))
def test_a_correction_is_told_from_other_messages(message):
    assert is_correction(message) == (message in re.split(r"[|\n]", CORRECTIONS))


@pytest.mark.parametrize("rated", [False, True])
def test_a_correction_counts_weakly_against_an_unrated_answer(bench, rated):
    session = bench.session()
    first = answer(session, f"@haiku {SQL}")
    if rated:
        first.rate(1)
    answer(session, "That's wrong: it counts each order twice")
    [event] = bench.events("pattern.outcome_recorded")
    [result] = event.payload.results
    assert (event.payload.turn_id, result.model) == (first.id, HAIKU)
    expected = (None, 1, 1) if rated else ("corrected", 0, 0.25)
    assert (event.payload.signal, result.score, result.weight) == expected
    assert bench.replay().verified == 2
