"""The manual's examples run, its links lead somewhere, and its generated parts are current."""

import re
import runpy
import shlex
from datetime import date

import pytest

from tests.generated import ROOT, files
from tests.server.launching import AGENTS
from turnout.policy import parse, validated
from turnout.policy.loader import load
from turnout.trials.task_files import TaskFileRoot

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def test_generated_parts_are_current():
    stale = [name for name, text in files().items() if (ROOT / name).read_text("utf-8") != text]
    assert stale == [], "run: python3 dev.py docs"


@pages_with("python")
def test_python_examples_run(page, bench, cli, monkeypatch):
    """A page's examples are one program, run beside a routing.yaml."""
    monkeypatch.chdir(bench.folder)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "docs"})
    assert bench.replay().diverged == 0


@pages_with("yaml")
def test_policy_examples_load(page):
    for text in blocks(page, "yaml"):
        if text.startswith("tasks:"):
            assert validated(parse(text, page.name), TaskFileRoot, "").tasks
            continue
        whole = text if "global_default:" in text else f"global_default: sonnet\n{text}"
        assert load(whole, page.name, "/", date.min).warnings() == []


@pages_with("sh")
def test_shell_examples_use_real_commands_and_options(page, cli):
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("turnout "):
            words = shlex.split(re.split(r" [|<>] ", line)[0], comments=True)
            if words[1] == "run":  # From the agent's name on, the words are the agent's.
                words = words[: next(at for at, word in enumerate(words) if word in AGENTS)]
            assert cli(*words[1:], "--help").status == 0, line


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_embedding_example_runs(capsys):
    runpy.run_path(str(ROOT / "examples/embed.py"), run_name="__main__")
    out = capsys.readouterr().out
    assert "answer from anthropic:claude-opus-4-7" in out
    assert 'did you mean "@sonnet"' in out
