import os
import shutil
from pathlib import Path

import pytest

from tests.repositories import COMMIT, everything, files_in, git, repository, sh
from tests.support import HAIKU, OPUS, rule
from turnout import InputError, ToolCall, TurnError, TurnoutError
from turnout.agent import Agent, FakeModel, MergeConflict, Worktrees, workspace_tools
from turnout.agent.tools.git import tracks
from turnout.agent.trees import merging
from turnout.queries.worktrees import trees_folder

LINES = "".join(f"line {number}\n" for number in range(20))
FILES = {"a.txt": LINES, "old.txt": LINES * 2, "src/b.txt": "b\n", ".gitignore": "*.log\nbuild/\n"}


@pytest.fixture
def repo(tmp_path):
    return repository(tmp_path / "repo", FILES)


@pytest.fixture
def trees(bench):
    return Worktrees(bench.router)


@pytest.fixture
def work(bench, trees):
    def run(folder, script, name="s"):
        with trees.enter(bench.session(name=name, workspace=folder)) as there:
            sh(there.workspace, script)
        return trees.of(name)

    return run


def test_uncommitted_work_is_carried_in_and_an_unchanged_tree_is_removed(bench, trees, repo):
    sh(repo, "echo s >> a.txt; git add a.txt; echo u >> a.txt; rm old.txt; mkdir empty")
    sh(repo, "echo n > new; chmod 600 new; echo kept > forced.log; git add -f forced.log")
    carried = files_in(repo)
    sh(repo, "echo i > x.log")
    before = everything(repo)
    with trees.enter(bench.session(name="s", workspace=repo / "src")) as there:
        top = Path(there.workspace).parent
        assert there.workspace.endswith("/src") and not top.is_relative_to(repo)
        assert files_in(top) == carried
        assert git(top, "status", "--short") == git(repo, "status", "--short")
        sh(top, "echo noise > run.log")
    assert everything(repo) == before
    assert trees.of("s").state == "unchanged" and list(trees_folder().iterdir()) == []
    assert len(git(repo, "worktree", "list").splitlines()) == 1


async def test_ignored_files_that_were_tracked_or_written_by_a_tool_are_work(bench, trees, repo):
    model = FakeModel(ToolCall("1", "write_file", {"path": "build/gen.py", "content": "x"}), "Ok.")
    agent = Agent(bench.router, tools=workspace_tools(bench.router), allow=["write"], adapter=model)
    with trees.enter(bench.session(name="s", workspace=repo / "src")) as there:
        await agent.ask(there, "go")
        sh(there.workspace, "echo a > a.log; echo b > build/noise; git add -f a.log")
    assert [each.path for each in trees.apply("s")] == ["src/a.log", "src/build/gen.py"]


@pytest.mark.parametrize("autocrlf", [False, True])
def test_the_patch_and_apply_both_give_the_writers_files(work, trees, repo, tmp_path, autocrlf):
    if autocrlf:
        sh(repo, "git config core.autocrlf true; rm a.txt; git checkout -q a.txt")
    sh(repo, "echo mine > mine.txt; echo file > becomes; mkdir was; echo x > was/x")
    twin = shutil.copytree(repo, tmp_path / "twin")
    before = everything(repo)
    tree = work(
        repo,
        rf"""sed -i 's/line 3/three/' a.txt; git mv old.txt moved.txt; {COMMIT} -m moved
        rm becomes; mkdir becomes; printf '\0\377' > becomes/binary; chmod +x mine.txt
        rm -r was src; ln -s a.txt was; printf '\0' > ':(odd) *"é'
        printf '\0' > "$(printf 'n\nl\377')"
        """,
    )
    assert everything(repo) == before
    theirs, patch = files_in(tree.path), trees.diff(tree.id)
    assert b"rename to moved.txt" in patch and b"+mine" not in patch
    git(twin, "apply", stdin=patch)
    trees.apply("s")
    assert files_in(repo) == theirs
    # `git apply` converts line ends as it writes.
    assert files_in(twin) == theirs or (autocrlf and b"three\r\n" in (twin / "a.txt").read_bytes())
    assert everything(repo)[1][:2] == before[1][:2] and not os.path.exists(tree.path)
    with pytest.raises(InputError, match="was applied"):
        trees.apply(tree.id)


def test_apply_merges_with_what_the_user_did_since(work, trees, repo):
    work(repo, "sed -i 's/line 1$/theirs/' a.txt; mv old.txt new.txt; echo same > both")
    sh(repo, "echo ours >> a.txt; chmod 700 a.txt; echo ours >> old.txt; echo same > both")
    trees.apply("s")
    assert (repo / "a.txt").read_text() == LINES.replace("line 1\n", "theirs\n") + "ours\n"
    assert (repo / "a.txt").stat().st_mode & 0o777 == 0o700
    assert (repo / "new.txt").read_text() == LINES * 2 + "ours\n"


def test_a_conflict_of_any_kind_changes_nothing(work, trees, repo, tmp_path):
    work(
        repo,
        "echo t >> a.txt; rm src/b.txt; mkdir d l; echo t | tee fine new d/f l/f x",
    )
    sh(repo, f"echo o >> a.txt; echo o >> src/b.txt; echo o > new; echo o > d; ln -s {tmp_path} l")
    sh(repo, "mkdir x; echo ignored > x/y.log")
    before = everything(repo)
    with pytest.raises(MergeConflict) as raised:
        trees.apply("s")
    assert raised.value.paths == ["a.txt", "d/f", "l/f", "new", "src/b.txt", "x"]
    assert everything(repo) == before and trees.of("s").state == "open"


def test_a_write_that_fails_takes_the_others_back(work, trees, repo, monkeypatch):
    work(repo, "echo t >> a.txt; mkdir d; echo new > d/new; echo z > z")
    before, save = everything(repo), merging.save

    def full(path, data):
        if path.name == "z":
            raise OSError(28, "No space left on device")
        save(path, data)

    monkeypatch.setattr(merging, "save", full)
    with pytest.raises(TurnoutError, match="Nothing was applied, because z cannot be written"):
        trees.apply("s")
    assert everything(repo) == before


def test_a_linked_checkout_with_a_submodule(work, trees, repo, tmp_path):
    library = repository(tmp_path / "library", {"lib.py": "1\n"})
    git(repo, "worktree", "add", "-b", "side", side := tmp_path / "side")
    git(side, "submodule", "add", library, "lib")
    work(side, "git status -s > /dev/null; echo 2 >> lib/lib.py")
    trees.apply("s")
    assert (side / "lib/lib.py").read_text() == "1\n2\n" and not (repo / "lib").exists()


def test_our_git_does_not_follow_the_trees_git_file(bench, trees, repo):
    with trees.enter(bench.session(name="s", workspace=repo)) as there:
        sh(there.workspace, "echo 'gitdir: /nowhere' > .git; echo new > new")
        assert tracks(Path(there.workspace))
        with pytest.raises(TurnError, match="still running"):
            trees.discard("s")
    assert b"+new" in trees.diff("s")
    assert git(there.workspace, "status", "--short") == "?? new\n"


def test_a_session_keeps_its_tree_and_is_told_when_it_is_gone(bench, work, trees, repo):
    first = work(repo, "echo 1 > n")
    assert work(repo, "echo 2 >> n") == first and b"+1\n+2" in trees.diff(first.id[:9])
    shutil.rmtree(first.path)
    with pytest.raises(InputError, match="was deleted"):
        trees.diff("s")
    told = []
    with trees.enter(session := bench.session(name="s"), notify=told.append) as there:
        assert not Path(there.workspace, "n").exists()
    assert "new copy" in told[0] and "new copy" in session.messages()[-1].text


def test_folders_that_cannot_have_one(bench, trees, repo, tmp_path):
    sh(tmp_path, "mkdir plain fresh repo/build; git init -q fresh")
    for folder, why in {"plain": "git init", "fresh": "none yet", "repo/build": "ignores"}.items():
        session = bench.session(workspace=tmp_path / folder)
        with pytest.raises(InputError, match=why), trees.enter(session):
            pass
    assert bench.events("worktree.opened") == [] == list(trees_folder().iterdir())


async def test_planner_and_worker_are_routed_as_in_the_checkout(bench, trees, repo):
    chores = rule("{message_matches: chore}", "haiku")
    policy = f"workspaces: {{{repo}: {{default: opus, {chores}}}}}"
    session = bench.session(policy, workspace=repo)
    task = {"tier": "deep", "task": "a chore", "context": {"mode": "minimal"}}
    write = ToolCall("2", "write_file", {"path": "new", "content": "x"})
    model = FakeModel(ToolCall("1", "delegate", task), write, "done")
    agent = Agent(bench.router, tools=workspace_tools(bench.router), allow=["write"], adapter=model)
    with trees.enter(session) as there:
        await agent.ask(there, "go")
    assert [request.model for request in model.requests] == [OPUS, HAIKU, HAIKU, OPUS]
    assert {request.workspace for request in model.requests} == {there.workspace}
    assert Path(there.workspace, "new").exists() and not (repo / "new").exists()
    assert bench.replay().diverged == 0
