"""The closed set of predicates. Each is one row of `PREDICATES`.

A `when` tree is compiled once into closures. All its tests on the message go into one RE2 set, so
a turn's text is scanned once, in linear time, however many rules there are.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, Literal, NamedTuple
from unicodedata import normalize

import re2
from msgspec import Struct

from turnout.routing.session import SessionState
from turnout.schemas.decision import TurnInputs

_ODD = "\xa0\u1680\u2000-\u200a\u202f\u205f\u3000"
_ODD_SPACE = re.compile(f" ?[{_ODD}][ {_ODD}]*")
_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u2060\ufeff]")

When = dict[str, Any]
Argument = Literal["regex", "words", "extensions", "count", "flag", "usd", "window", "kinds"]


class Facts(Struct, gc=False):
    """What predicates read, fixed at the start of the turn."""

    inputs: TurnInputs
    session: SessionState
    spent_today: Decimal
    hits: frozenset[int]
    """Which of the scanner's patterns the message matches."""
    switch_pays: Callable[[], bool] = lambda: True
    """For the rule that is being tried."""


Test = Callable[[Facts], bool]


def _options() -> Any:
    options = re2.Options()
    options.log_errors = False
    options.never_capture = True
    options.max_mem = 256 << 20
    return options


def regex(pattern: str) -> Any:
    """Raises `re2.error` on a pattern that RE2 does not take."""
    return re2.compile(pattern, _options())


class Scanner:
    def __init__(self) -> None:
        self._set = re2.Set.SearchSet(_options())
        self._indexes: dict[str, int] = {}

    def add(self, pattern: str) -> Test:
        if pattern not in self._indexes:
            self._indexes[pattern] = self._set.Add(pattern)
        index = self._indexes[pattern]
        return lambda facts: index in facts.hits

    def finish(self) -> None:
        self._set.Compile()

    def scan(self, message: str, *, as_it_looks: bool = True) -> frozenset[int]:
        """A pattern may be found in the message as it is, or as it looks to a person."""
        if not self._indexes:
            return frozenset()
        hits = frozenset(self._set.Match(message) or ())
        if as_it_looks and not message.isascii() and (plain := plain_spaces(message)) != message:
            return hits.union(self._set.Match(plain) or ())
        return hits


def plain_spaces(text: str) -> str:
    """Text pasted from a page or a chat has spaces that do not break, and some with no width."""
    return _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text))


class Predicate(NamedTuple):
    argument: Argument
    help: str
    build: Callable[[Any, Scanner], Test]
    implies: Callable[[Any, Any], bool] = operator.eq
    """Whether holding for the first argument guarantees holding for the second."""


def _any_word(words: list[str], scanner: Scanner) -> Test:
    # An accent is one character or two, depending on the program that wrote it.
    forms = dict.fromkeys(normalize(form, word) for word in words for form in ("NFC", "NFD"))
    return scanner.add("(?i)" + "|".join(map(re2.escape, forms)))


def _workspace(pattern: str, _: Scanner) -> Test:
    search = regex(pattern).search
    return lambda f: f.session.workspace is not None and search(f.session.workspace) is not None


def _minutes(window: list[str]) -> frozenset[int]:
    """The start is inside the window and the end is not. It wraps at midnight."""
    start, end = (int(time[:2]) * 60 + int(time[3:]) for time in window)
    return frozenset(range(start, end) if start <= end else [*range(start, 1440), *range(end)])


def _time(window: list[str], _: Scanner) -> Test:
    inside = _minutes(window)
    return lambda f: f.inputs.local_time.hour * 60 + f.inputs.local_time.minute in inside


def _budget(usd: str, _: Scanner) -> Test:
    limit = Decimal(usd)
    return lambda f: f.spent_today > limit


def _client(names: list[str], _: Scanner) -> Test:
    plain = {name.lower().replace("_", "-").replace(" ", "-") for name in names}
    # It is run as `claude`, so people call it that.
    plain |= {"claude-code"} if "claude" in plain else set()
    return lambda f: f.inputs.client is not None and f.inputs.client.name in plain


def _requested(names: list[str], _: Scanner) -> Test:
    def pattern(name: str) -> str:
        if name.isalpha():
            return f".*[:/-]{name}(?:[-:@].*)?"
        spelt = ".*".join(re2.escape(part) for part in name.split("*")).replace("\\/", "[:/]", 1)
        return f"(?:[^:]*:)?{spelt}(?:-20[0-9-]{{6,8}})?"

    matches = regex(f"(?i)(?:{'|'.join(map(pattern, names))})").fullmatch
    return lambda f: (asked := f.inputs.requested_model) is not None and bool(matches(asked))


def _subset(these: list[str], those: list[str]) -> bool:
    return set(these) <= set(those)


PREDICATES = {
    "message_matches": Predicate(
        "regex",
        "The RE2 regex is found in the new message.",
        lambda pattern, scanner: scanner.add(pattern),
    ),
    "message_contains_any": Predicate(
        "words",
        "One of the strings is in the new message, in any case.",
        _any_word,
        lambda these, those: all(any(b.lower() in a.lower() for b in those) for a in these),
    ),
    "estimated_input_tokens_gt": Predicate(
        "count",
        "The conversation, with the new message, has more tokens than this.",
        lambda limit, _: lambda f: f.inputs.estimated_input_tokens > limit,
        operator.ge,
    ),
    "estimated_input_tokens_lt": Predicate(
        "count",
        "The conversation, with the new message, has fewer tokens than this.",
        lambda limit, _: lambda f: f.inputs.estimated_input_tokens < limit,
        operator.le,
    ),
    "has_images": Predicate(
        "flag",
        "The new message has an image.",
        lambda wanted, _: lambda f: f.inputs.has_images == wanted,
    ),
    "has_tool_calls_in_history": Predicate(
        "flag",
        "A tool was called earlier in the session.",
        lambda wanted, _: lambda f: bool(f.session.tools) == wanted,
    ),
    "skills_matching_message_includes": Predicate(
        "words",
        "The new message matches the description of one of these skills.",
        lambda names, _: lambda f: any(name in f.inputs.skills for name in names),
        _subset,
    ),
    "file_extensions_in_context": Predicate(
        "extensions",
        "The session's tools have touched a file of one of these types, in any case.",
        lambda extensions, _: lambda f: not f.session.extensions.isdisjoint(extensions),
        _subset,
    ),
    "workspace_path_matches": Predicate(
        "regex", "The RE2 regex is found in the workspace's absolute path.", _workspace
    ),
    "time_of_day_between": Predicate(
        "window",
        "Local time is from the first HH:MM up to the second. It may wrap midnight.",
        _time,
        lambda this, that: _minutes(this) <= _minutes(that),
    ),
    "cost_today_exceeds_usd": Predicate(
        "usd",
        "Your spend since UTC midnight, over all sessions, is above this.",
        _budget,
        lambda this, that: Decimal(this) >= Decimal(that),
    ),
    "request_kind": Predicate(
        "kinds",
        "The request is `main`, a `subagent`'s or a worker's, or for a `title`.",
        lambda kinds, _: lambda f: f.inputs.request_kind in kinds,
        _subset,
    ),
    "client": Predicate(
        "words",
        "It came through the proxy from one of these programs, such as `claude-code` or `codex`.",
        _client,
        _subset,
    ),
    "requested_model": Predicate(
        "words",
        "The client asked for one of these: a model, a word such as `opus`, or a name with `*`.",
        _requested,
        _subset,
    ),
    "switch_pays": Predicate(
        "flag",
        "This rule's model should cost less than staying on the warm one, or none is warm.",
        lambda wanted, _: lambda f: f.switch_pays() == wanted,
        lambda *_: False,  # Each rule asks it of its own model.
    ),
}
COMBINATORS = ("any_of", "all_of", "not")


def compile_when(when: When, scanner: Scanner) -> Test:
    return _every([_compile(name, argument, scanner) for name, argument in when.items()])


def _compile(name: str, argument: Any, scanner: Scanner) -> Test:
    if name in PREDICATES:
        return PREDICATES[name].build(argument, scanner)
    if name == "not":
        inner = compile_when(argument, scanner)
        return lambda facts: not inner(facts)
    parts = [compile_when(part, scanner) for part in argument]
    return _every(parts) if name == "all_of" else _short_circuit(parts, on=True)


def _every(tests: list[Test]) -> Test:
    return tests[0] if len(tests) == 1 else _short_circuit(tests, on=False)


def _short_circuit(tests: list[Test], *, on: bool) -> Test:
    if len(tests) == 2:
        first, second = tests
        return (lambda f: first(f) or second(f)) if on else (lambda f: first(f) and second(f))

    def combined(facts: Facts) -> bool:
        # A plain loop: any() and all() over a generator cost three times as much per rule.
        for test in tests:
            if test(facts) is on:
                return on
        return not on

    return combined


def needs_text(when: When) -> bool:
    """Whether it is sure to be false when the message matches none of the scanner's patterns."""
    return any(name in ("message_matches", "message_contains_any") for name in when)


def leaves(when: When, *, negated: bool = True) -> Iterator[tuple[str, Any]]:
    """Every predicate of a tree with its argument; those under a `not` only if `negated`."""
    for name, argument in when.items():
        if name in PREDICATES:
            yield name, argument
        elif name != "not" or negated:
            for part in [argument] if name == "not" else argument:
                yield from leaves(part, negated=negated)
