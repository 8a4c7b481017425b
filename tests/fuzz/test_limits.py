"""Input past a limit is refused in words, by a real process with little memory and CPU time."""

import gzip
import json
import os
import sys

import pytest

from tests import forked
from tests.fuzz.support import long_only
from tests.support import KEYS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")

MB = 1 << 20
_CAPPED = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
runpy.run_module("turnout", run_name="__main__")
"""
POLICY = """\
global_default: local:a
providers:
  local: {transport: openai, base_url: "http://127.0.0.1:9/v1"}
models: {"local:a": {}, "local:b": {}}
"""
TRANSCRIPT, LEARN, IMPORT = ("route", "--transcript"), ("learn",), ("log", "import")


def also(*values):
    """One more case of a limit that a quick run already tries."""
    return pytest.param(*values, marks=long_only)


@pytest.fixture
def refusal(tmp_path):
    """What `turnout` says on refusing its input."""

    def run(*arguments, policy=POLICY, stdin=os.devnull):
        (tmp_path / "routing.yaml").write_text(policy)
        env = KEYS | {
            "HOME": str(tmp_path),
            "TURNOUT_CONFIG": "routing.yaml",
            "TURNOUT_DB": "events.db",
        }
        done = forked.python(_CAPPED, *arguments, cwd=tmp_path, env=env, stdin=stdin)
        assert "Traceback" not in done.stderr
        assert done.returncode == 2, done.stderr
        assert len(done.stderr) < 1000
        return done.stderr

    return run


@pytest.fixture
def packed(tmp_path):
    """A gzip file of `head` and then `piece` many times. Gzip members may follow one another."""

    def make(piece, times=1, head=b""):
        path = tmp_path / "input.gz"
        path.write_bytes(gzip.compress(head) * bool(head) + gzip.compress(piece) * times)
        return path

    return make


@pytest.fixture
def sparse(tmp_path):
    """Four gigabytes that take no room."""
    path = tmp_path / "sparse"
    with path.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        file.truncate(4096 * MB)
    yield path
    path.unlink()


def test_a_policy_is_at_most_4_mb(refusal, sparse):
    assert "limit of 4 MB" in refusal("route", "hi", "--config", sparse)


def test_a_policy_is_at_most_100_levels_deep(refusal):
    assert "100 levels" in refusal("route", "hi", policy=f"rules: {'[' * 101}")


@pytest.mark.parametrize("shape", ["[{}]", also("{{<<: [{}]}}")], ids=["lists", "merges"])
def test_an_alias_bomb_is_never_expanded(refusal, shape):
    levels = (f"a{n + 1}: &a{n + 1} {shape.format(f'*a{n}, ' * 9)}\n" for n in range(30))
    bomb = "a0: &a0 {x: y}\n" + "".join(levels)
    assert "16,000,000 characters" in refusal("route", "hi", policy=bomb)


def test_a_regex_is_at_most_100_000_instructions(refusal):
    rules = f"rules: [{{when: {{message_matches: '{'[a-z]{1000}' * 101}'}}, use: 'local:a'}}]"
    assert "100,000 steps" in refusal("route", "hi", policy=POLICY + rules)


def test_a_message_is_at_most_32_million_characters(refusal, packed):
    said = refusal("route", "-", stdin=packed(b"y\n" * 500_000, 33))
    assert "32,000,000 characters" in said


def test_a_message_in_a_transcript_has_the_same_limit(refusal, packed):
    path = packed(json.dumps({"role": "user", "content": "a" * 32_000_001}).encode())
    said = refusal(*TRANSCRIPT, path)
    assert "input.gz:1" in said
    assert "32,000,000 characters" in said


@pytest.mark.parametrize(
    ("command", "head", "piece"),
    [
        also(TRANSCRIPT, b"[", b" " * MB + b"\n"),
        (TRANSCRIPT, b"[", b"1,\n" * MB),
        also(TRANSCRIPT, b"[", "😀".encode() + b" " * MB + b"\n"),
        also(LEARN, b"[", b"1,\n" * MB),
        (LEARN, b"prompt,model,score,cost_usd\n", b"a,m,1,0\n" * (MB // 8)),
    ],
    ids=["long lines", "short lines", "wide characters", "outcomes", "csv"],
)
def test_a_gzip_bomb_is_stopped_at_256_mb(refusal, packed, command, head, piece):
    assert "limit of 256 MB" in refusal(*command, packed(piece, 4096, head))


@pytest.mark.parametrize("command", [also(TRANSCRIPT), also(LEARN), IMPORT], ids=" ".join)
def test_a_line_is_at_most_64_mb(refusal, packed, command):
    assert "a line is over 64 MB" in refusal(*command, packed(b"a" * MB, 65))


def test_an_import_holds_one_long_line_at_a_time(refusal, packed):
    assert "input.gz:1: not a whole event" in refusal(*IMPORT, packed(b"a" * 32 * MB + b"\n", 64))


@pytest.mark.parametrize(
    ("command", "depth"), [(TRANSCRIPT, 101), also(LEARN, MB)], ids=["101", "1M"]
)
def test_json_is_at_most_100_levels_deep(refusal, packed, command, depth):
    assert "100 levels" in refusal(*command, packed(b"[" * depth + b"]" * depth))


@long_only
def test_an_outcome_file_has_at_most_500_000_prompts(refusal, packed):
    path = packed(b'{"prompt":"a","outcomes":{}}\n' * 1000, 501)
    assert "over 500,000 prompts" in refusal(*LEARN, path)


def test_a_picture_is_at_most_20_mb(refusal, sparse):
    assert "up to 20 MB" in refusal("ask", "hi", "--image", sparse)


def test_a_review_of_nothing_but_a_file_past_256_kb_is_refused(refusal, sparse):
    said = refusal("council", "review", "-m", "local:a,local:b", "-f", sparse, "--estimate")
    assert "over 256 kB" in said


def test_a_session_id_is_at_most_200_characters(refusal):
    assert "200" in refusal("route", "hi", "--session", "s" * 201)
