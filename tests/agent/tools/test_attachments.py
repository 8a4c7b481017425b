import subprocess

import pytest

from tests.support import SONNET, rule
from turnout.agent import Agent, FakeModel
from turnout.agent.attachments import attachable, attachments_of

PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\1\0\0\0\1"


@pytest.fixture
def attach(work):
    for name in ("Makefile", "opus", "my notes.txt"):
        (work / name).write_text(f"in {name}\n")
    (work / "a.bin").write_bytes(b"\0\xff\0\0\xfe" * 9)
    (work / "big.txt").write_text("a line\n" * 50_000)
    return lambda message: attachments_of(message, str(work), ["opus"])


@pytest.mark.parametrize(
    ("message", "text"),
    [
        ("@Makefile explain", "in Makefile"),
        ("@opus see (@Makefile), and @Makefile.", "in Makefile"),
        ('see @"my notes.txt"', "in my notes.txt"),
        ("see @my\\ notes.txt", "in my notes.txt"),
        ("see @src/app.py:2-3", "two\nthree"),
        ("mail me@Makefile of @decorator, @types/node, @src and `@Makefile`", None),
    ],
)
def test_what_a_message_attaches(attach, message, text):
    found = attach(message)
    assert [each.split(">\n")[1].split("\n<")[0] for each in found.texts] == [text] * bool(text)
    assert not found.problems + found.approvals


@pytest.mark.parametrize(
    ("name", "said"),
    [("a.bin", "neither text"), ("big.txt", "too long"), ("src/ap.py", "does not exist")],
)
def test_what_cannot_be_attached_is_named(attach, name, said):
    [problem] = attach(f"see @{name}").problems
    assert problem.startswith(name)
    assert said in problem


@pytest.mark.parametrize("name", [".env", "link.txt", "../outside.txt"])
def test_a_secret_or_an_outside_file_needs_approval(attach, name):
    assert [each.title for each in attach(f"see @{name}").approvals] == [f"Attach {name}"]


@pytest.mark.parametrize(
    "form", ["'{}/a b.png'", "{}/a\\ b.png", "{}/a b.png", "file://{}/a%20b.png"]
)
def test_a_dragged_picture_is_attached(bench, attach, form):
    (bench.folder / "a b.png").write_bytes(PNG)
    found = attach(f"why is {form.format(bench.folder)} blank?")
    assert ([image.media_type for image in found.images], found.approvals) == (["image/png"], [])


async def test_an_attachment_reaches_the_model_and_no_rule(bench):
    session, fake = bench.session(rule("{message_matches: design}")), FakeModel("ok", "ok")
    agent = Agent(bench.router, adapter=fake)
    assert (await agent.ask(session, "hi", attachments=["the design"])).model == SONNET
    await agent.ask(session, "more")
    assert [request.messages[0].text for request in fake.requests] == ["hi\nthe design"] * 2
    assert session.turns()[0].message == "hi"


def test_generated_and_private_files_are_not_offered(work):
    (work / "node_modules").mkdir()
    (work / "node_modules/x.js").touch()
    (work / "up").unlink()
    (work / "link.txt").unlink()
    assert attachable(str(work)) == ["src/app.py"]
    subprocess.run(["git", "init", "-q"], cwd=work, check=True)
    assert attachable(str(work)) == ["src/app.py"]
