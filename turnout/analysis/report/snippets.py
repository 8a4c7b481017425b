"""The lines to paste for each finding. Names are quoted, since they come from other programs."""

from __future__ import annotations

import json
import re
from urllib.parse import quote

from turnout.analysis.report.long_contexts import COMPACT_AT
from turnout.analysis.report.results import Snippet

_RULES = "For turns under `turnout run`, {} under a `rules:` line in your policy"
_CLAUDE_RESERVE = 33_000
"""Claude Code compacts this far short of the window that it is given."""
_COMPACTING = {
    "claude-code": Snippet(
        "For Claude Code, in your shell's profile",
        f"export CLAUDE_CODE_AUTO_COMPACT_WINDOW={COMPACT_AT + _CLAUDE_RESERVE}",
    ),
    "codex": Snippet(
        "For Codex, at the top of ~/.codex/config.toml",
        f"model_auto_compact_token_limit = {COMPACT_AT}",
    ),
    "opencode": Snippet("In opencode, when a piece of work is done", "/compact"),
    "pi": Snippet("In pi, when a piece of work is done", "/compact"),
    "gemini": Snippet("In Gemini CLI, when a piece of work is done", "/compress"),
    "aider": Snippet("In aider, when a piece of work is done", "/clear"),
}
_OWN = Snippet(
    "For `turnout chat` and `ask`, in your policy", f"context: {{compact_at: {COMPACT_AT}}}"
)


def for_misses(cause: str, session: str) -> list[Snippet]:
    if cause == "unmarked":
        return [Snippet("In the request's body", '"cache_control": {"type": "ephemeral"}')]
    advice = "To see each miss of the worst session, run `turnout serve` and open"
    return [Snippet(advice, f"http://127.0.0.1:8790/session?id={quote(session, safe='')}")]


def for_compacting(clients: list[str]) -> list[Snippet]:
    return [_COMPACTING[name] for name in clients if name in _COMPACTING] or [_OWN]


def for_switches(rule: str | None, dear: str) -> list[Snippet]:
    if rule is not None:
        where = (
            f'In the `when` of rule "{rule}", so that it moves a turn only when that saves money'
        )
        return [Snippet(where, "switch_pays: true")]
    where = "Switch only at a session's start, or after compacting. Until then, stay"
    return [Snippet(where, f"/model {_bare(dear)}")]


def for_subagents(dear: str, cheap: str) -> list[Snippet]:
    when = f"request_kind: subagent, requested_model: {_yaml(dear)}"
    return [Snippet(_RULES.format("first"), _rule(f"sub-agents off {_bare(dear)}", when, cheap))]


def for_successor(old: str, new: str, clients: list[str]) -> list[Snippet]:
    rule = _rule(f"successor of {_bare(old)}", f"requested_model: {_yaml(old)}", new)
    asked = Snippet(_RULES.format("last"), rule)
    default = Snippet("In your policy", f"global_default: {_yaml(new)}")
    return [default] * ("" in clients) + [asked] * any(clients)


def _rule(name: str, when: str, model: str) -> str:
    return f"  - name: {_yaml(name)}\n    when: {{{when}}}\n    use: {_yaml(model)}"


def _bare(model: str) -> str:
    return model.partition(":")[2]


def _yaml(name: str) -> str:
    return name if re.fullmatch(r"\w(?:[\w./ -]|:\w)*\w", name) else json.dumps(name)
