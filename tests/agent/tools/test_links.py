import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import example, given, settings, strategies as st

from turnout import InputError
from turnout.agent.tools.memory import briefing
from turnout.agent.tools.workspace_walk import LinkedSecrets, walk
from turnout.schemas.paths import locate

WAYS = st.lists(
    st.sampled_from(["a", "b", "c", "d", "..", ".", "x", "work"]), min_size=1, max_size=5
)
PATHS = st.builds("{}{}".format, st.sampled_from(["", "", "TOP/"]), WAYS.map("/".join))


@settings(max_examples=300)
@given(links=st.dictionaries(st.sampled_from(["a", "b", "c", "d/a", "../b"]), PATHS), path=PATHS)
@example(links={"a": "a", "b": ".."}, path="a/../b/x")
@example(links={"b": ".."}, path="c/../b/x")
def test_no_arrangement_of_links_lets_a_path_leave_the_workspace(links, path):
    with tempfile.TemporaryDirectory() as folder:
        top = Path(folder).resolve()
        (top / "work/d").mkdir(parents=True)
        root, path = top / "work", path.replace("TOP", str(top))
        for place, text in ((top, "outside"), (root, "inside"), (root / "d", "inside")):
            (place / "x").write_text(text)
        for name, target in links.items():
            (root / name).symlink_to(target.replace("TOP", str(top)))
        assert {file.read_text() for file in walk(root, root, LinkedSecrets(root))} == {"inside"}
        given = root / path
        try:
            real = locate(path, root).real
        except InputError:
            assert not (os.path.exists(given) and given.resolve().is_relative_to(root))
            return
        assert real.is_relative_to(root) and ".." not in real.parts
        assert not any(map(os.path.islink, (real, *real.parents)))
        assert not os.path.exists(given) or real.samefile(given)


@pytest.mark.parametrize(
    ("tool", "more"),
    [
        ("read_file", {}),
        ("write_file", {"content": ""}),
        ("list_files", {}),
        ("search", {"pattern": "t"}),
    ],
)
async def test_a_loop_does_not_hide_the_link_after_it(bench, use, work, tool, more):
    (work / "loop").symlink_to("loop")
    result = await use(tool, {"path": "loop/../up/outside.txt", **more}, allow="write")
    assert result.is_error and "make a loop" in result.text
    assert (bench.folder / "outside.txt").read_text() == "two outside"


@pytest.mark.parametrize(
    "links",
    [{"a.env": "src/app.py"}, {"a": ".env"}, {"a": "b.env", "b.env": "src/app.py"}],
    ids=["named so", "leads there", "passes through"],
)
async def test_privacy_goes_by_every_name_on_the_way(use, work, links):
    for name, target in links.items():
        (work / name).symlink_to(target)
    assert "needs the user's approval" in (await use("read_file", {"path": next(iter(links))})).text
    listed = "Nothing found." if "src/app.py" in links.values() else "src/app.py"
    assert (await use("list_files", {})).text.partition("\n[")[0] == listed


@pytest.mark.parametrize("link", [(".env", "src/app.py"), (".ssh", "src")])
async def test_what_a_private_link_leads_to_is_private_under_every_name(use, work, link):
    (work / "deploy").mkdir()
    (work / "deploy" / link[0]).symlink_to(work / link[1])
    (work / "alias.txt").symlink_to("src/app.py")
    for path in (".", "src", "src/app.py"):
        assert ":two" not in (await use("search", {"pattern": "two", "path": path})).text
    assert "needs the user's approval" in (await use("read_file", {"path": "src/app.py"})).text


@pytest.mark.parametrize(
    "name",
    ".env~ #.env# .env-prod .env_local prod.env.bak .dev.vars credentials.json secrets.yaml "
    "service-account.json .streamlit/secrets.toml terraform.tfvars .kube/config secrets.prod.yml "
    ".docker/config.json client_secret_12.json".split(),
)
async def test_a_file_of_secrets_is_neither_searched_nor_read_unasked(use, work, name):
    (work / name).parent.mkdir(exist_ok=True)
    (work / name).write_text("two")
    assert (await use("search", {"pattern": "two"})).text == "src/app.py:2:two"
    assert "needs the user's approval" in (await use("read_file", {"path": name})).text


@pytest.mark.parametrize(
    "name",
    "secrets.py credentials.ts secrets/store.go docs/secrets.md .env.example .env-sample "
    "example.env .env.dist src/.env.d.ts id_rsa.pub public.pem k8s/sealed-secret.yaml "
    "secrets.example.yaml terraform.tfvars.example config.json .docker/Dockerfile".split(),
)
def test_source_and_templates_are_ordinary(tmp_path, name):
    assert not locate(name, tmp_path).private


async def test_a_hook_behind_a_link_is_still_a_hook(use, work):
    (work / ".git").mkdir()
    (work / ".git/hooks").symlink_to("../src")
    call = {"path": ".git/hooks/pre-commit", "content": "x"}
    assert "approval" in (await use("write_file", call, allow="write")).text


@pytest.mark.parametrize("target", ["../.env", "../link.txt", "loop/../../link.txt"])
def test_the_memory_is_no_way_to_another_file(bench, work, target):
    (work / ".turnout").mkdir()
    (work / ".turnout/loop").symlink_to("loop")
    (work / ".turnout/MEMORY.md").symlink_to(target)
    assert "Notes kept" not in str(briefing(bench.session(workspace=work)))


def test_a_workspaces_skill_may_link_only_within_it(bench, work, caplog):
    (work / ".claude/skills").mkdir(parents=True)
    for name, folder in (("near", work / "kept"), ("far", bench.folder / "kept")):
        folder.mkdir()
        (folder / "SKILL.md").write_text("---\ndescription: Ship it\n---\n")
        (work / ".claude/skills" / name).symlink_to(folder)
    assert [skill.name for skill in bench.session(workspace=work).skills()] == ["near"]
    assert "far/SKILL.md: passed over: a link leads outside" in caplog.text
