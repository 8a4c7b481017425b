"""Tuning on what trials and checks put in the log."""

from decimal import Decimal

import pytest

from tests.support import HAIKU, OPUS, route
from turnout.analysis.tuning.data import from_log
from turnout.patterns.fingerprint import fingerprint
from turnout.schemas.catalog import Draft
from turnout.schemas.learning import OutcomeRecorded, Prompt, Result

PARTS = (
    "parser cache scheduler exporter uploader tokenizer logger queue session billing search mailer "
    "importer renderer indexer"
).split()
EASY = (
    "Fix the typo in the docstring of {}",
    "Correct a spelling mistake in the {} docstring",
    "Fix a typo in the {} help text",
)
HARD = (
    "Fix the race condition when two threads call {} at once",
    "Fix a deadlock between threads in the {}",
    "Make the {} safe when threads race on its lock",
)
RULES = (
    "\n\nMake the change in this repository so that the tests pass. Do not edit the tests. Keep "
    "the existing behaviour of everything else as it is."
)


def task(kind, number):
    return kind[number % 3].format(PARTS[number]) + RULES


def grade(bench, text, model, score, signal="trial", cost=None):
    cost = Decimal(cost or {HAIKU: "0.01", OPUS: "0.1"}[model])
    session = bench.session()
    with session.begin_turn(text, pin=model) as turn:
        turn.call_succeeded(cost_usd=cost)
    outcome = OutcomeRecorded("rating", (Result(model, score, cost),), turn.id, signal)
    draft = Draft(outcome, session.id, None, Prompt(fingerprint(text)))
    bench.router._journal.append(lambda: [draft])
    return turn


def trial(bench, each):
    for number in range(each):
        for kind in (EASY, HARD):
            grade(bench, task(kind, number), HAIKU, float(kind is EASY))
            grade(bench, task(kind, number), OPUS, 1.0)


def test_a_small_trial_gives_settings_that_route_new_tasks(bench, cli):
    trial(bench, 12)
    found = cli("tune", "--json").json
    assert (found["prompts"], found["notes"]) == (24, [])
    assert found["ladder"]["score"]["mean"] == pytest.approx(0.6)
    bench.policy.write_text(found["recommendation"]["yaml"])
    for kind, model in ((EASY, HAIKU), (HARD, OPUS)):
        assert {route(bench.session(), task(kind, n)).model for n in (12, 13, 14)} == {model}


def test_repeats_are_averaged_and_a_rating_replaces_its_own_turn(bench):
    trial(bench, 10)
    judged = grade(bench, task(EASY, 0), HAIKU, 0.0, "judge", "0.03")
    table = from_log(bench.router.log)
    assert table.scores.shape == (20, 2) and table.weights.min() == 1
    assert (table.scores[0, 0], table.costs[0, 0]) == pytest.approx((0.5, 0.02))
    assert "model-labelled" in table.notes[0]
    judged.rate(0.5)
    grade(bench, task(HARD, 0), HAIKU, 1.0, "check")
    table = from_log(bench.router.log)
    assert table.scores[:2, 0].tolist() == [0.75, 0.5] and len(table.prints) == 20
    assert ["ask --check" in note for note in table.notes] == [True]


def test_with_too_few_tasks_it_says_how_many_more(bench, cli):
    trial(bench, 7)
    said = " ".join(cli("tune").err.split())
    assert "6 more tasks" in said and "turnout trial" in said
