"""Finds the paths that a text names: `@path`, and a picture's path as a terminal pastes it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote

_CODE = re.compile(r"(?ms)^[ \t]*(```|~~~).*?(?:^[ \t]*\1|\Z)|`[^`\n]+`")
_PATH = (
    r"""(?:"(?P<double>{0}[^"\n]+)"|'(?P<single>{0}[^'\n]+)'|(?P<bare>{0}(?:\\.|[^ \t\r\n])+))"""
)
_MENTION = re.compile(r"(?<![^\s(\[*])@" + _PATH.format(""))
_DRAGGED = re.compile(r"(?<!\S)" + _PATH.format("(?:/|~/|file://)"))
_PICTURE = re.compile(r"\.(?:png|jpe?g|gif|webp)\b", re.IGNORECASE)
_AFTERWARDS = re.compile(r"(?:[:#]L?(\d{1,9})(?:-L?(\d{1,9})|:\d+)?)?(?:'s)?[,.:;?!)\]*]*\Z")
_LONGEST = 1024


class NamedPath(NamedTuple):
    name: str
    """As it was written, without quotes or the sentence's punctuation."""
    path: str
    """It need not exist."""
    start: int
    lines: tuple[int, int] | None = None


def mentions(text: str, folder: str) -> Iterator[NamedPath]:
    """Each `@path` that stands outside code. A relative path starts from `folder`."""
    for found in _MENTION.finditer(_without_code(text)):
        if len(found[0]) <= _LONGEST:
            yield _mention(_written(found), folder, found.start())


def dragged_pictures(text: str) -> Iterator[NamedPath]:
    """The whole paths of pictures that exist: quoted, escaped, bare, or as a `file:` address."""
    text = _without_code(text)
    for found in _DRAGGED.finditer(text):
        # Some terminals paste a path's spaces as they are.
        line = text[found.start() : found.start() + _LONGEST].partition("\n")[0]
        spaced = [line[: end.end()] for end in _PICTURE.finditer(line)][:1]
        for name in filter(_PICTURE.search, [_written(found)[:_LONGEST], *spaced]):
            plain = unquote(name[7:].removeprefix("localhost")) if name[:7] == "file://" else name
            if os.path.isfile((mention := _mention(plain, "/", found.start())).path):
                yield mention
                break


def _without_code(text: str) -> str:
    return _CODE.sub(lambda code: " " * len(code[0]), text)


def _written(found: re.Match[str]) -> str:
    return found["double"] or found["single"] or re.sub(r"\\(.)", r"\1", found["bare"])


def _mention(name: str, folder: str, start: int) -> NamedPath:
    def path(name: str) -> str:
        return os.path.join(folder, os.path.expanduser(name) if name[:2] == "~/" else name)

    after = _AFTERWARDS.search(name)
    if os.path.lexists(path(name)) or not after or not after.start():
        return NamedPath(name, path(name), start)
    lines = (int(after[1]), int(after[2])) if after[2] else None
    return NamedPath(name[: after.start()], path(name[: after.start()]), start, lines)
