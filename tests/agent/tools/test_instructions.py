import pytest

from turnout.agent.tools.instructions import MOST_CHARACTERS, Instructions
from turnout.agent.tools.memory import briefing


def test_they_are_read_from_the_repositorys_root_down(bench, work):
    (bench.folder / "AGENTS.md").write_text("above the repository")
    (work / "AGENTS.md").write_bytes("règle générale\r\n".encode("utf-16"))
    (work / "src/CLAUDE.md").write_text("nearer")
    assert Instructions(str(work / "src")).files == {"CLAUDE.md": "nearer"}
    (work / ".git").write_text("gitdir: elsewhere")
    assert briefing(bench.session(workspace=work / "src"))[1:] == [
        "The project's instructions, from ../AGENTS.md:\nrègle générale",
        "The project's instructions, from CLAUDE.md:\nnearer",
    ]


@pytest.mark.parametrize("text", [None, "be brief\r\n", "@AGENTS.md\n"])
def test_a_link_a_copy_or_an_import_goes_once(work, text):
    (work / "AGENTS.md").write_text("be brief\n")
    claude = work / "CLAUDE.md"
    claude.write_text(text) if text else claude.symlink_to("AGENTS.md")
    assert Instructions(str(work)).files == {"AGENTS.md": "be brief"}


def test_imports_stay_in_the_project_and_out_of_code_and_secrets(work):
    (work / "src/style.md").write_text("tabs; see @more.md and @../CLAUDE.md")
    (work / "src/more.md").write_text("more")
    (work / "AGENTS.md").symlink_to(".env")
    (work / "CLAUDE.md").write_text(
        "Read @src/style.md. Not `@src/app.py`, me@src/app.py, @nobody, @link.txt or\n"
        "```\n@src/app.py\n```\n"
    )
    found = Instructions(str(work))
    assert list(found.files) == ["CLAUDE.md", "src/style.md", "src/more.md"]
    assert found.notices == [
        "AGENTS.md is not read: it may hold secrets.",
        "link.txt is not read: it leads out of the project.",
    ]


def test_the_outermost_is_cut_first_and_with_a_notice(work):
    (work / ".git").mkdir()
    (work / "AGENTS.md").write_text("x" * MOST_CHARACTERS)
    (work / "src/AGENTS.md").write_text("near")
    found = Instructions(str(work / "src"))
    assert found.files["AGENTS.md"] == "near"
    assert found.files["../AGENTS.md"].count("x") == MOST_CHARACTERS - 4
    assert found.notices[0].startswith("../AGENTS.md is cut short")
