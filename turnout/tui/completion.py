"""What Tab can complete: commands and their words, `@alias` at the start, `@file` anywhere."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from turnout import Router
from turnout.agent import attachable, off_loop

_AT_CURSOR = re.compile(r"""(?<![^\s(\[])@(?:"[^"\n]*|[^\s"]*)\Z""")
_NEEDS_QUOTES = re.compile(r"[\s\\`]|^'")
_MOST_FILES = 200


class Completions(NamedTuple):
    typed: str
    """The text before the cursor that a choice replaces."""
    choices: dict[str, str]
    """Each with a few words on it."""


class Completer:
    def __init__(
        self, router: Router, workspace: str | None, commands: Mapping[str, tuple[str, str]]
    ) -> None:
        self._router, self._workspace, self._commands = router, workspace, commands
        self._phrases: dict[str, str] = {}
        self._files: list[tuple[str, str]] = []
        self._listing: asyncio.Task[None] | None = None
        self.models: set[str] = set()
        """Their names, in lower case."""

    async def learn_phrases(self) -> None:
        names: dict[str, str] = {}
        for model in await off_loop(self._router.models):
            about = model.id if model.status == "healthy" else f"{model.id} ({model.status})"
            names |= dict.fromkeys(model.facts.aliases or [model.id], about)
        phrases = {f"@{name}": about for name, about in names.items()}
        for command, (usage, about) in self._commands.items():
            phrases[command] = about
            words = [word.strip("[]") for word in usage.split() if word.islower() or word == "-"]
            phrases |= {f"{command} {word}": "" for word in words}
        self._phrases = phrases | {f"/model {name}": about for name, about in names.items()}
        self.models = set(map(str.lower, names))

    def wants_files(self, before: str) -> bool:
        return self._listing is None and bool(_AT_CURSOR.search(before[-1000:]))

    def list_files(self, *, again: bool = False) -> asyncio.Task[None]:
        """In the background, so that typing goes on in a large repository."""
        if self._listing is None or (again and self._listing.done()):
            self._listing = asyncio.create_task(off_loop(self._list))
        return self._listing

    def _list(self) -> None:
        names = attachable(self._workspace) if self._workspace else []
        usable = (name for name in names if name.isprintable() and '"' not in name)
        self._files = sorted((name.lower(), name) for name in usable)

    def complete(self, before: str) -> Completions:
        """`before` is all the text up to the cursor."""
        typed = before[:1000].lower()
        choices = {
            phrase: about
            for phrase, about in (self._phrases.items() if typed else ())
            if phrase.lower().startswith(typed) and phrase.count(" ") == typed.count(" ")
        }
        if (mention := _AT_CURSOR.search(before[-1000:])) is None or (choices and typed[0] == "/"):
            return Completions(before, choices)
        for name in islice(self._matching(mention[0][1:].lstrip('"').lower()), _MOST_FILES):
            closing = "" if name.endswith("/") else '"'
            choices.setdefault(
                f'@"{name}{closing}' if _NEEDS_QUOTES.search(name) else f"@{name}", ""
            )
        return Completions(mention[0], choices)

    def _matching(self, typed: str) -> Iterator[str]:
        """As a shell would, a folder at a time. Failing that, by the file's name or any part."""
        typed = typed.removeprefix("./")
        found = [each for each in self._files if typed in each[0]]
        starts = (name for low, name in found if low.startswith(typed))
        steps = dict.fromkeys(name[: name.find("/", len(typed)) + 1 or None] for name in starts)
        if steps:
            yield from sorted(steps, key=lambda name: name.startswith("."))
            return
        found.sort(
            key=lambda each: (not each[0].rpartition("/")[2].startswith(typed), len(each[0]))
        )
        yield from (name for _, name in found)
