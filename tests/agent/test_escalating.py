import asyncio
from pathlib import Path

import pytest

from tests.repositories import COMMIT, everything, git, repository, sh
from tests.support import HAIKU, OPUS, SONNET
from turnout import CallError, InputError, ToolCall, TurnoutError
from turnout.agent import Agent, FakeModel, ask_checked, workspace_tools
from turnout.agent.trees.snapshots import SnapshotStore
from turnout.queries.worktrees import data_folder

CHECK = "grep right app.py"
FIX = "echo right > app.py"


@pytest.fixture
def repo(tmp_path):
    return repository(tmp_path / "repo", {"app.py": "wrong\n", "b": "b\n", ".gitignore": ".env\n"})


@pytest.fixture
def climb(bench, repo):
    """Each model runs its script, or meets its error."""

    def run(scripts, check=CHECK, message="fix it", allow=("shell",), folder=repo, **options):
        def answer(request):
            script = scripts[request.model]
            if request.messages[-1].role == "tool":
                return scripts.get("then", f"Fixed by {request.model}.")
            return ToolCall("1", "shell", {"command": script}) if type(script) is str else script

        run.model, tools = FakeModel(answer), workspace_tools(bench.router)
        agent = Agent(bench.router, tools=tools, allow=allow, adapter=run.model)
        session = bench.session(name="s", workspace=folder)
        return ask_checked(agent, session, message, check, **options)

    bench.write(default="haiku")
    return run


def outcomes(bench):
    results = (event.payload.results[0] for event in bench.events("pattern.outcome_recorded"))
    return [(result.model, result.score, result.cost_usd) for result in results]


async def test_a_failed_attempt_goes_to_the_next_tier_with_a_clean_conversation(bench, climb, repo):
    work = await climb({HAIKU: "echo junk > junk", SONNET: FIX}, message="@haiku that's wrong")
    first, second = work.attempts
    assert work.passed and git(repo, "status", "--short") == " M app.py\n"
    assert outcomes(bench) == [(HAIKU, 0, first.cost_usd), (SONNET, 1, second.cost_usd)]
    assert work.cost_usd == bench.router.log.cost("s").total_usd > 0
    asked, again = ("".join(m.text for m in climb.model.requests[n].messages) for n in (0, 2))
    assert again.startswith(asked) and "was undone" in again and "Fixed" not in again
    assert "+junk" in Path(first.patch).read_text()
    assert f"Fixed by {HAIKU}." in [message.text for message in bench.router.log.messages("s")]
    why = bench.router.log.decision(second.turn_id).winner.why
    assert why == f"tier balanced, after {HAIKU} failed the check"
    assert bench.events("turn.started")[-1].payload.retry_of == first.turn_id
    assert bench.replay().diverged == 0


async def test_undoing_restores_exactly_what_was_there(bench, climb, repo):
    sh(repo, "git config core.autocrlf true; echo staged >> b; git add b; echo more >> b")
    sh(
        repo,
        r"printf 'a\r\nb\n' > mixed; chmod 600 mixed; mkdir empty d; echo x > d/x; echo k > .env",
    )
    before = everything(repo)
    work = await climb(
        {
            HAIKU: f"rm .gitignore mixed; rmdir empty; git add -A; {COMMIT} -m all; chmod +x b",
            SONNET: f"git checkout -qb try; {COMMIT} -am try; rm -r d; ln -s .. d; mkdir -p n/e/w",
            OPUS: "echo h >> .gitignore; echo h > h; rm b; mkdir b; echo c > b/c; git add b",
        }
    )
    assert [each.passed for each in work.attempts] == [False] * 3 and not work.passed
    assert everything(repo) == before
    assert "was undone" in bench.router.log.messages("s")[-1].text
    assert [path.name for path in data_folder().iterdir()] == ["undone"]


async def test_if_undoing_fails_the_error_has_the_way_back(climb, repo, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    sh(repo, "echo precious > mine")
    monkeypatch.setattr(SnapshotStore, "export", refuse)
    with pytest.raises(TurnoutError, match="could not be undone") as raised:
        await climb({HAIKU: "rm mine"})
    sh(repo, str(raised.value).splitlines()[-1])
    assert (repo / "mine").read_text() == "precious\n"


async def test_a_first_commit_is_undone_and_a_log_in_the_workspace_is_not(bench, climb):
    git(bench.folder, "init", "-q")
    script = f"git add routing.yaml; {COMMIT} -m first"
    await climb({OPUS: script}, "false", folder=bench.folder, pin="opus")
    assert git(bench.folder, "for-each-ref") == git(bench.folder, "ls-files") == ""
    assert outcomes(bench)[0][:2] == (OPUS, 0)


async def test_the_workspaces_tiers_and_no_model_twice(bench, climb, repo):
    tiers = "{fast: haiku, balanced: sonnet, deep: sonnet}"
    bench.write(f"workspaces: {{{repo}: {{tiers: {tiers}}}}}", "haiku")
    work = await climb({HAIKU: "true", SONNET: "true"})
    assert [(each.model, each.patch) for each in work.attempts] == [(HAIKU, None), (SONNET, None)]


async def test_an_outage_is_no_outcome(bench, climb):
    work = await climb({HAIKU: "true", SONNET: CallError("server_error"), OPUS: FIX})
    assert [each.passed for each in work.attempts] == [False, None, True]
    assert [each[:2] for each in outcomes(bench)] == [(HAIKU, 0), (OPUS, 1)]


async def test_the_first_model_is_passed_over_like_any_other(bench, climb):
    work = await climb(dict.fromkeys((HAIKU, SONNET, OPUS), CallError("server_error")))
    assert [each.passed for each in work.attempts] == [None] * 3
    assert (work.passed, work.answer.text, outcomes(bench)) == (False, "", [])


async def test_ignored_files_that_were_moved_go_back(bench, climb, repo):
    sh(repo, "echo build >> .gitignore; mkdir -p build/x sub; touch build/x/db build/one sub/s")
    sh(repo, "echo secret > .env; echo deep > sub/.env; git add sub")
    before = everything(repo)
    script = "mv build/one 1; mv build output; mv .env env.txt; git mv sub pkg"
    [attempt] = (await climb({OPUS: script}, pin="opus")).attempts
    assert everything(repo) == before and attempt.not_undone == []
    patch = Path(attempt.patch)
    assert patch.stat().st_mode & 0o777 == 0o600 and "secret" not in patch.read_text()
    bench.router.forget("s")
    assert not patch.exists()


async def test_what_cannot_be_undone_is_named(climb, repo):
    repository(repo / "lib")
    sh(repo, "echo secret > .env; echo x > lib/.env")
    script = "mv .env env.txt; echo other > .env; rm -rf lib; git init -q new"
    [attempt] = (await climb({OPUS: script}, pin="opus")).attempts
    named = [sentence.partition(": ")[2] for sentence in attempt.not_undone]
    assert named == [".env (now env.txt).", "lib/.env.", "lib/.git.", "new/.git."]
    assert (repo / "env.txt").read_text() == "secret\n"


async def test_a_pruned_blob_and_a_submodules_link_come_back(climb, repo, tmp_path):
    git(repo, "submodule", "add", "-q", repository(tmp_path / "other"), "mod")
    sh(repo, f"{COMMIT} -m mod; echo staged >> b; git add b; echo more >> b")
    before = everything(repo), git(repo, "submodule", "status")
    script = "git submodule deinit -f mod; git reset -q --hard; git gc -q --prune=now"
    [attempt] = (await climb({OPUS: script}, pin="opus")).attempts
    assert (everything(repo), git(repo, "submodule", "status")) == before
    assert "+staged" in git(repo, "diff", "--cached") and attempt.not_undone == []


async def test_a_check_that_passes_at_once_is_undone(climb, repo):
    before = everything(repo)
    with pytest.raises(InputError, match="passes already"):
        await climb({}, "rm b; touch junk")
    assert everything(repo) == before


async def test_a_cancel_undoes_and_is_no_outcome(bench, climb, repo):
    before = everything(repo)
    check = "test -e begun || exit 1; touch checking; sleep 60"
    task = asyncio.create_task(climb({HAIKU: "touch begun"}, check))
    while not ((repo / "checking").exists() or task.done()):
        await asyncio.sleep(0.01)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert everything(repo) == before and outcomes(bench) == []


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"check": "true"}, "passes already"),
        ({"check": "no-such-command"}, "not found"),
        ({"check": "sleep 60", "timeout_seconds": 0.1}, "of no use"),
        ({"check": "if ("}, "cannot read"),
        ({"allow": ()}, "--allow-writes"),
    ],
)
async def test_nothing_is_billed_for_a_check_that_proves_nothing(climb, options, why):
    with pytest.raises(InputError, match=why):
        await climb({}, **options)
    assert climb.model.requests == []
