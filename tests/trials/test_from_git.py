import pytest

from tests.agent.test_sandbox import needs_landlock
from tests.trials.support import CHECK, commit, feature, git, project
from turnout.trials import read_tasks
from turnout.trials.protected import ProtectedPaths


@needs_landlock
def test_only_commits_whose_tests_fail_before_and_pass_after_become_tasks(cli, tmp_path):
    repo, [cart] = project(tmp_path, "cart")
    commit(repo, "Only code", {"src/other.txt": "x"})
    commit(repo, "Only a test", {"tests/more.sh": "true\n"})
    commit(repo, "Passes before", {"tests/most.sh": "true\n", "src/other.txt": "y"})
    commit(repo, "Broken", {"tests/tax.sh": "grep -q works src/tax.txt\n", "src/tax.txt": "no"})
    said = "Tax: it's #1\n\n  - [x] ünï\nyes"
    files = {"src/tax.txt": "works", "tests/tax.sh": "grep -q work src/tax.txt\n"}
    tax = commit(repo, f"{said}\n\nSigned-off-by: Test <test@localhost>", files)
    done = cli("tasks", "--from-git", repo, "--test", CHECK, "--out", out := tmp_path / "t.yaml")
    assert "2 tasks from 6 commits" in done.err
    tasks = read_tasks(str(out), {})
    assert [(each.id, each.prompt) for each in tasks] == [(cart[:12], "Add cart"), (tax[:12], said)]
    assert tasks[0].tree == git(repo, "rev-parse", f"{cart}^^{{tree}}")
    assert (git(repo, "status", "--short"), "repo: shop" in out.read_text()) == ("", True)
    assert "already exists" in cli("tasks", "--from-git", repo, "--test", "x", "--out", out).err


def test_the_changed_tests_can_be_named_and_the_newest_come_first(cli, tmp_path):
    repo, _ = project(tmp_path, "cart")
    feature(repo, "it's")
    commit(repo, "Odd", {"tests/a $(b).sh": "grep -q c src/c.sh\n", "src/c.sh": "c"})
    done = cli("tasks", "--from-git", repo, "--test", "sh {tests}", "-n", 1, "--no-sandbox")
    assert (done.out.count("prompt:"), "sh 'tests/a $(b).sh'" in done.out) == (1, True)


def test_with_no_task_it_shows_why(cli, tmp_path):
    repo, _ = project(tmp_path, "cart")
    done = cli("tasks", "--from-git", repo, "--test", "echo No module; false", "--no-sandbox")
    assert (done.status, done.out, "No module" in done.err) == (1, "", True)
    assert "needs a git repository" in cli("tasks", "--from-git", tmp_path, "--test", "x").err


FILES = {
    "package.json": '{"scripts": {"test": "sh tools/all.sh", "start": "node a/latest.js"}}',
    "tools/all.sh": "./tools/ci && python runtests.py",
}


@pytest.mark.parametrize(
    ("check", "protected", "free"),
    [
        (
            "python -m pytest src",
            "pytest.py pytest/a.py a/conftest.py a/test_b.py tox.ini",
            "src/a.py",
        ),
        (
            "npm test",
            "package.json a/b.test.ts a/__tests__/c.js .npmrc node_modules/.bin/node",
            "a/latest.js",
        ),
        ("npm test", "tools/all.sh tools/ci runtests.py unittest.py", "tools/other.sh"),
        ("cd a && ./ci/all.sh", "ci/all.sh a/b_test.go a/FooTest.java qa/x", "a/contest.go"),
    ],
)
def test_tests_and_what_runs_them_are_protected(check, protected, free):
    is_protected = ProtectedPaths(
        check, ["qa/**"], "", lambda name: FILES.get(name, "")
    ).is_protected
    assert [name for name in [*protected.split(), free] if not is_protected(name)] == [free]
