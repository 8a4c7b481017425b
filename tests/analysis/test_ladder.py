"""Escalation on a failed check, on outcomes that can be worked out on paper."""

import json
import random
from decimal import Decimal

import numpy as np
import pytest

from tests.support import HAIKU, OPUS, SONNET, outcome_row
from turnout.analysis.tuning import data, sweep
from turnout.analysis.tuning.goal import Target
from turnout.analysis.tuning.ladder import weigh_ladder
from turnout.analysis.tuning.measures import Judge
from turnout.formats.outcomes import Example
from turnout.patterns.fingerprint import fingerprint
from turnout.schemas.learning import Result

HALF = [{HAIKU: (n % 2, 1), OPUS: (1, 10)} for n in range(40)]


def prompt(number):
    return " ".join(
        "".join(random.Random(number + n * 100).choices("abcdef", k=6)) for n in range(3)
    )


def table_of(rows):
    results = ([Result(m, score, Decimal(cost)) for m, (score, cost) in r.items()] for r in rows)
    examples = [Example("", prompt(n), found, []) for n, found in enumerate(results)]
    return data.from_examples(examples, fingerprint)


def weigh(rows, false_pass, **goal):
    table = table_of(rows)
    splits = list(sweep.training_rows(table.folds(0), None, 0))
    return weigh_ladder(Judge(table, 0), splits, false_pass, **goal)


@pytest.mark.parametrize(
    ("false_pass", "score", "cost", "worth"),
    [(0, 1, 6, True), (0.25, 0.875, 4.75, False), (None, 0.6, 2, False), (1, 0.5, 1, False)],
)
def test_a_wrong_answer_that_passes_ends_the_climb(false_pass, score, cost, worth):
    ladder = weigh(HALF, false_pass)
    assert (ladder.score.mean, ladder.cost_usd.mean) == pytest.approx((score, cost))
    assert ladder.cost_usd.low <= cost <= ladder.cost_usd.high
    assert (ladder.worth_using, ladder.yaml is not None) == (worth, worth)
    assert ("assumes that the check passes 80%" in ladder.verdict) == (false_pass is None)


def test_the_goal_decides_whether_it_is_worth_using():
    assert weigh(HALF, 0.25, quality=Target(0.85)).worth_using
    assert weigh(HALF, 0, cost=Target(7)).worth_using
    assert not weigh(HALF, 0, cost=Target(3)).worth_using


def test_a_third_rung_is_added_only_when_it_helps():
    assert weigh([row | {SONNET: (0, 2)} for row in HALF], 0).rungs == [HAIKU, OPUS]
    rows = [row | {SONNET: (int(n % 4 in (0, 1)), 2)} for n, row in enumerate(HALF)]
    ladder = weigh(rows, 0)
    assert (ladder.rungs, ladder.cost_usd.mean) == ([HAIKU, SONNET, OPUS], 1 + 2 / 2 + 10 / 4)


def test_rungs_are_judged_on_prompts_that_did_not_choose_them():
    # Only the first prompt shows that "a" is no backstop for "b".
    rows = [{"a": (0, 2), "b": (int(n > 0), 1), "d": (1, 50)} for n in range(40)]
    ladder = weigh(rows, 0)
    assert (ladder.rungs, ladder.score.mean) == (["b", "d"], 39 / 40)


def test_partly_right_answers_do_not_add_up():
    ladder = weigh([{HAIKU: (0.5, 1), OPUS: (0.7, 10)}] * 40, 0)
    assert (ladder.score.mean, ladder.cost_usd.mean) == pytest.approx((0.7, 6))


def test_a_prompt_that_a_rung_never_ran_is_left_out_whoever_solved_it():
    ladder = weigh([*HALF, {HAIKU: (1, 1)}, {HAIKU: (1, 1)}, {HAIKU: (0, 1)}], 0)
    assert (ladder.score.mean, ladder.cost_usd.mean) == (1, 6)


def test_it_cannot_tell_when_the_dear_model_ran_only_the_failures():
    ladder = weigh([{HAIKU: row[HAIKU]} if row[HAIKU][0] else row for row in HALF], 0)
    assert (ladder.score, ladder.rungs, ladder.yaml) == (None, [], None)
    assert ladder.verdict.startswith("Cannot tell")


def test_repeats_do_not_narrow_the_intervals():
    examples = [
        Example("", prompt(n), [Result(m, s, Decimal(c)) for m, (s, c) in row.items()], [])
        for n, row in enumerate(HALF)
    ]
    once, often = (Judge(data.from_examples(examples * n, fingerprint), 0) for n in (1, 5))
    assert np.allclose(once.resampled(once.always(0)), often.resampled(often.always(0)))


def test_the_command_prints_tiers_that_load_and_leaves_the_rest_alone(bench, cli):
    path, plot = bench.folder / "outcomes.jsonl", bench.folder / "plot.svg"
    path.write_text("\n".join(json.dumps(outcome_row(prompt(n), r)) for n, r in enumerate(HALF)))
    assumed = cli("tune", path, "--json").json
    told = cli("tune", path, "--json", "--false-pass", "0%").json
    assert assumed.pop("ladder")["false_pass"] == 0.8
    ladder = told.pop("ladder")
    assert told == assumed
    out = cli("tune", path, "--false-pass", "0", "--plot", plot).out
    assert out.endswith(f"{ladder['yaml']}\n")
    assert "Ladder, false pass 0" in out and "Ladder, false pass 0" in plot.read_text()
    bench.policy.write_text(out[out.index("global_default:") :])
    assert bench.router.policy().resolved.tiers == {"fast": HAIKU, "balanced": OPUS, "deep": OPUS}


@pytest.mark.parametrize("word", ["1.5", "120%", "-0.1", "nan", "often", ""])
def test_a_share_outside_0_to_1_is_refused(cli, word):
    assert "--false-pass" in cli("tune", "--false-pass", word).err
