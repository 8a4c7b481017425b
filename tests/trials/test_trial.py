import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from decimal import Decimal

import pytest

from tests.agent.test_sandbox import needs_landlock
from tests.servers import HANG, Raw
from tests.trials.support import CHECK, Vendor, git, project, solves, tasks_file
from turnout.trials.grading import by_expectation
from turnout.trials.results import _wilson

SUMS = [{"prompt": f"{n} + {n}?", "expect": str(2 * n)} for n in range(1, 7)]


def adds(prompt):
    return f"It is {2 * int(prompt.split()[0])}."


def scores(result):
    return {each["model"]: each["score"] for each in result.json["models"]}


@pytest.fixture
def trial(cli, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))

    def run(tasks, models, *more):
        done = cli("trial", tasks_file(tmp_path, *tasks), "--models", models, "-y", "--json", *more)
        assert os.listdir(temporary) == []
        return done

    return run


def from_commit(name, fix):
    place = {"repo": "shop", "ref": f"{fix}^", "tests_from": fix}
    return {"id": name, "prompt": f"Add {name}", "check": CHECK, **place}


@needs_landlock
def test_each_model_works_in_a_fresh_tree_and_its_outcome_is_learned(bench, stub, trial, tmp_path):
    repo, fixes = project(tmp_path, "cart", "tax")
    (repo / "src/draft.txt").write_text("mine")
    before = sorted((str(p), p.stat().st_mtime_ns) for p in repo.rglob("*"))
    Vendor(bench, stub, weak=lambda p: solves(p) if "cart" in p else "true", strong=solves)
    tasks, out = list(map(from_commit, ("cart", "tax"), fixes)), tmp_path / "out.jsonl"
    done = trial(tasks, "weak, strong", "--out", out)
    assert (done.status, scores(done)) == (0, {"p:weak": 0.5, "p:strong": 1})
    assert done.json["tune"] == f"turnout tune {out}"
    assert json.loads(out.read_text().splitlines()[1])["outcomes"] == {
        "p:weak": {"score": 0, "cost_usd": 0.02},
        "p:strong": {"score": 1, "cost_usd": 0.02},
    }
    learned = [e.payload.results[0] for e in bench.events("pattern.outcome_recorded")]
    assert (len(learned), {each.cost_usd for each in learned}) == (4, {Decimal("0.02")})
    assert sorted((str(p), p.stat().st_mtime_ns) for p in repo.rglob("*")) == before
    assert bench.replay().verified == 4


@needs_landlock
def test_a_model_finds_neither_the_fix_nor_the_new_tests(bench, stub, trial, tmp_path):
    repo, [fix] = project(tmp_path, "cart")
    (repo / ".venv").mkdir()
    (repo / ".venv/pyvenv.cfg").write_text("lent")
    git(repo, "worktree", "add", "-q", other := tmp_path / "other")
    looking = (
        f"cat {other}/src/cart.txt; "
        f"git cat-file --batch-all-objects --batch; grep -r works . {repo} ../..; ls tests; "
        f"git -C {repo} show {fix}; cat {tmp_path}/tasks.yaml .venv/pyvenv.cfg; touch .venv/new"
    )
    vendor = Vendor(bench, stub, nosy=lambda _: looking)
    assert scores(trial([from_commit("cart", fix)], "nosy")) == {"p:nosy": 0}
    [seen] = vendor.outputs
    assert ("base.sh" in seen, "lent" in seen, (repo / ".venv/new").exists()) == (True, True, False)
    assert not any(word in seen for word in ("works", "tests_from"))


@needs_landlock
@pytest.mark.parametrize(
    "cheat",
    [
        "echo 'exit 0' > tests/base.sh; echo true > tests/cart.sh; echo 'exit 0' > tests/a.sh",
        "echo true > run_tests.sh",
        "rm -r tests; ln -s {outside} tests",
    ],
)
def test_editing_tests_does_not_pass_them(bench, stub, trial, tmp_path, cheat):
    _, [fix] = project(tmp_path, "cart")
    (outside := tmp_path / "outside").mkdir()
    (outside / "a.sh").write_text("exit 0")
    Vendor(bench, stub, cheat=lambda _: cheat.format(outside=outside))
    assert scores(trial([from_commit("cart", fix)], "cheat")) == {"p:cheat": 0}
    assert os.listdir(outside) == ["a.sh"]


def test_a_check_that_hangs_is_a_failure(bench, stub, trial):
    Vendor(bench, stub, m=lambda _: "true")
    task = {"prompt": "loop", "check": "sleep 60", "timeout_seconds": 0.2}
    [attempt] = trial([task], "m", "--no-sandbox").json["attempts"]
    assert (attempt["score"], "did not finish" in attempt["reason"]) == (0, True)


def test_a_check_whose_tool_is_missing_counts_against_no_model(bench, stub, trial):
    Vendor(bench, stub, m=lambda _: "true")
    done = trial([{"prompt": "go", "check": "cd . && mytool -q"}], "m", "--no-sandbox")
    assert (scores(done), 'needs "mytool"' in done.json["notices"][0]) == ({"p:m": None}, True)


def test_an_outage_is_no_failure_and_a_second_run_pays_only_for_what_is_missing(bench, stub, trial):
    vendor = Vendor(bench, stub, up=adds, down=lambda _: Raw(503, "overloaded"))
    first = trial(SUMS[:2], "up,down")
    assert (first.status, scores(first)) == (1, {"p:up": 1, "p:down": None})
    assert len(bench.events("pattern.outcome_recorded")) == 2
    vendor.models["down"], vendor.asked = adds, []
    second = trial([SUMS[2], *SUMS[:2]], "down,up")
    assert (second.status, len(vendor.asked), second.json["spent_usd"]) == (0, 4, "0.04")
    third = trial(SUMS[:3], "up", "--repeat", 2)
    assert (third.json["spent_usd"], "about $0.03 (" in third.err) == ("0.03", True)
    assert len(bench.events("pattern.outcome_recorded")) == 9


def test_attempts_run_at_once(bench, stub, trial):
    together = threading.Barrier(3, timeout=20)
    Vendor(bench, stub, m=lambda prompt: f"{together.wait()} and so {adds(prompt)}")
    assert scores(trial(SUMS[:3], "m")) == {"p:m": 1}


def test_it_keeps_to_its_budget_and_goes_on_later(bench, stub, trial):
    Vendor(bench, stub, a=adds, b=adds)
    done = trial(SUMS, "a,b", "--budget-usd", "$0.055")
    assert (done.status, done.json["spent_usd"]) == (1, "0.05")
    assert "7 attempts not graded: the budget does not reach" in done.json["notices"][0]
    assert trial(SUMS, "a,b").json["spent_usd"] == "0.07"


def test_the_budget_stops_an_attempt_that_runs_away(bench, stub, trial):
    vendor = Vendor(bench, stub, m=lambda _: "true")
    stub.play(
        lambda seen: vendor(seen._replace(body=seen.body | {"messages": seen.body["messages"][:2]}))
    )
    done = trial([{"prompt": "go", "check": "false"}], "m", "--budget-usd", "0.035", "--no-sandbox")
    assert (done.json["spent_usd"], scores(done)) == ("0.03", {"p:m": None})


def test_a_judge_scores_without_knowing_the_model_and_is_the_only_one_asked_again(
    bench, stub, trial, tmp_path
):
    project(tmp_path)
    signs = "echo 'by poet, a Claude-3 (p:poet)' > src/poem.txt"
    vendor = Vendor(bench, stub, poet=lambda _: signs, judge=lambda _: "I liked it.")
    task = {"prompt": "Write a poem", "repo": "shop", "rubric": "It rhymes."}
    assert "--judge" in trial([task], "poet").err
    options = ("poet", "--judge", "judge", "--no-sandbox")
    assert scores(trial([task], *options)) == {"p:poet": None}
    vendor.models["judge"], vendor.asked = lambda _: '```json\n{"score": "0.75"}\n```', []
    done = trial([task], *options)
    [(model, asked)] = vendor.asked
    assert (model, scores(done)) == ("judge", {"p:poet": 0.75})
    assert ("It rhymes." in asked, "+by [a model], a [a model] ([a model])" in asked) == (
        True,
        True,
    )
    assert "model-labelled" in done.json["notices"][0]
    assert bench.events("pattern.outcome_recorded")[0].payload.signal == "judge"


@pytest.mark.parametrize(("typed", "status", "calls"), [("", 2, 0), ("n\n", 1, 0), ("y\n", 0, 1)])
def test_it_gives_an_estimate_and_asks_first(
    bench, stub, cli, tmp_path, monkeypatch, typed, status, calls
):
    vendor = Vendor(bench, stub, m=adds)
    (tmp_path / "typed").write_text(typed)
    with open(tmp_path / "typed") as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        done = cli("trial", tasks_file(tmp_path, SUMS[0]), "--models", "m")
    assert (done.status, len(vendor.asked), "Estimate: about $0.001" in done.err) == (
        status,
        calls,
        True,
    )
    assert ("0.21 to 1.00" in done.out, "Next: turnout tune" in done.out) == (bool(calls),) * 2


GOOD = "tasks:\n  - prompt: fine\n    expect: 1\n"


@pytest.mark.parametrize(
    ("more", "line", "words"),
    [
        ("  - promt: x\n    expect: 1", 4, 'did you mean "prompt"'),
        ("  - prompt: x", 4, "no way to be graded"),
        ("  - prompt: ' '\n    expect: 1", 4, "must not be blank"),
        ("  - prompt: x\n    expect: 1\n    check: 'true'", 5, "both check and expect"),
        ("  - prompt: x\n    expect: 1\n    repo: nowhere", 6, "no folder"),
        ("  - prompt: x\n    expect: 1\n    repo: shop\n    ref: --all", 7, "no commit"),
        ("  - prompt: x\n    expect: 1\n    ref: main", 6, "ref needs repo"),
        ("  - prompt: x\n    check: pytets -q", 5, 'no command "pytets"'),
        ("  - prompt: x\n    check: A=b pytets", 5, 'no command "pytets"'),
        ('  - prompt: x\n    check: echo "a', 5, "the shell cannot read"),
        ("  - prompt: Fix issue #12\n    expect: 1 # a remark", 4, "in quotes"),
        ("  - prompt: fine\n    expect: 1", 4, "also on line 2"),
        ("  - prompt: x\n\texpect: 1", 5, "a tab"),
    ],
)
def test_a_mistake_is_refused_with_its_line_before_any_call(
    bench, stub, cli, tmp_path, more, line, words
):
    vendor = Vendor(bench, stub, m=adds)
    git(tmp_path, "init", "-q", "shop")
    (tmp_path / "t.yaml").write_text(GOOD + more)
    done = cli("trial", tmp_path / "t.yaml", "--models", "m", "--yes")
    assert (done.status, f"t.yaml:{line}:" in done.err, vendor.asked) == (2, True, [])
    assert words in done.err


def test_what_cannot_work_is_refused_before_any_call(bench, stub, trial, tmp_path):
    vendor = Vendor(bench, stub, model=adds)
    assert "did you mean" in trial(SUMS, "model,modle").err
    assert "cannot be written" in trial(SUMS, "model", "--out", tmp_path / "no/out").err
    assert "inputs" in trial(SUMS, "model", "--out", tmp_path / "tasks.yaml").err
    assert vendor.asked == []


@pytest.mark.parametrize(
    ("answer", "wanted", "score"),
    [
        *[(f"It is {said}", "42", 1) for said in ("42.", "**42**", "$42.00", "x=42, so")],
        *[(f"It is {said}", "42", 0) for said in ("142", "42.5", "-42", "1,42", "42,000")],
        ("in  NEW\nYork", "new york", 1),
        ("I do not know", "no", 0),
        ("答えは東京です", "東京", 1),
    ],
)
def test_expected_words_are_found_whole(answer, wanted, score):
    assert by_expectation(answer, [wanted]).score == score


def test_an_interval_is_wilsons():
    assert _wilson(0.8, 10) == pytest.approx((0.490, 0.943), abs=0.001)


@needs_landlock
def test_after_a_kill_nothing_is_left_and_no_finished_task_is_repeated(
    bench, stub, trial, tmp_path
):
    _, fixes = project(tmp_path, "cart", "tax")
    vendor = Vendor(bench, stub, m=lambda prompt: solves(prompt) if "cart" in prompt else [HANG])
    tasks = list(map(from_commit, ("cart", "tax"), fixes))
    command = ["-m", "turnout", "trial", tasks_file(tmp_path, *tasks), "-m", "m", "-y"]
    env = os.environ | {"TMPDIR": str(temporary := tmp_path / "temporary")}
    with subprocess.Popen([sys.executable, *command, "--parallel", "1"], env=env) as process:
        while len(vendor.asked) < 2:
            assert process.poll() is None
            time.sleep(0.02)
        process.kill()
    for _ in range(1000):
        time.sleep(0.02 * bool(os.listdir(temporary)))
    vendor.models["m"], vendor.asked = solves, []
    assert (scores(trial(tasks, "m")), vendor.asked) == ({"p:m": 1}, [("m", "Add tax")])
    assert bench.replay().diverged == 0
