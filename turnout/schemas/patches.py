"""The difference between two versions of a file: as a diff to read, and as a way back."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from difflib import SequenceMatcher, unified_diff
from os.path import commonprefix

from msgspec.structs import replace

from turnout.schemas.decoding import decode
from turnout.schemas.edits import Edit, Splice
from turnout.schemas.secrets import mask, secrets_in

_MOST_DIFF_CHARACTERS, _MOST_SPLICED_BYTES = 1 << 20, 30 << 20


def diff(old: str, new: str, name: str) -> str:
    lines = unified_diff(_lines(old), _lines(new), name, name, lineterm="")
    return "\n".join(lines) or "(no change)"


def _lines(text: str) -> list[str]:
    """An unended last line carries git's mark, and so differs from the same line ended."""
    *ended, rest = text.split("\n")
    return [*ended, f"{rest}\n\\ No newline at end of file"] if rest else ended


def masked_diff(before: bytes | None, after: bytes, name: str) -> str:
    """Each file is masked whole, since a few lines from inside a key do not look like one."""
    old, new = (mask(found.text) if (found := decode(b or b"")) else "" for b in (before, after))
    if old == new:
        return remark(name, "an empty file" if before is None else "only a secret or line ends")
    text = diff(old, new, name)
    if len(text) > _MOST_DIFF_CHARACTERS:
        return f"{text[:_MOST_DIFF_CHARACTERS]}\n(the rest is too long to keep)"
    return text


def remark(name: str, words: str) -> str:
    """In place of a diff."""
    return f"--- {name}\n+++ {name}\n({words})"


def file_digest(data: bytes | None) -> str | None:
    return None if data is None else hashlib.sha256(data).hexdigest()


def edit_between(before: bytes | None, after: bytes, name: str, codec: str) -> Edit:
    """Its splices may hold secrets; see `storable_edit`."""
    splices = () if before is None else tuple(_splices(_text(before, codec), _text(after, codec)))
    shown = masked_diff(before, after, name)
    return Edit(name, shown, file_digest(before), file_digest(after) or "", codec, splices)


def storable_edit(edit: Edit, before: bytes | None, *, private: bool) -> Edit:
    """Without what may not be stored. All of a `private` file's text counts as secret."""
    old, splices, path = _text(before or b"", edit.codec), edit.splices or (), mask(edit.path)
    secret = bytearray([private]) * len(old)
    for value in secrets_in(old) if splices else ():
        for found in re.finditer(re.escape(value), old):
            secret[found.start() : found.end()] = b"\1" * len(value)
    safe = path == edit.path and sum(len(each.old) for each in splices) <= _MOST_SPLICED_BYTES
    shift = 0
    for splice in splices:
        start, size = splice.start + shift, len(splice.old.decode(errors="surrogatepass"))
        safe = safe and 1 not in secret[start : start + size]
        shift += size - (splice.stop - splice.start)
    shown = remark(path, "not shown, since it may hold secrets") if private else mask(edit.diff)
    return replace(edit, path=path, diff=shown, splices=splices if safe else None)


def taken_back(edit: Edit, after: bytes) -> bytes | None:
    """The file as it was, or None if there was none. Raises `ValueError` unless that is exact."""
    if edit.splices is None or file_digest(after) != edit.after:
        raise ValueError(edit.path)
    if edit.before is None:
        return None
    text, done = _text(after, edit.codec), 0
    pieces: list[str] = []
    for splice in edit.splices:
        pieces += [text[done : splice.start], splice.old.decode(errors="surrogatepass")]
        done = splice.stop
    before = "".join([*pieces, text[done:]]).encode(edit.codec, "surrogateescape")
    if file_digest(before) != edit.before:
        raise ValueError(edit.path)
    return before


def _text(data: bytes, codec: str) -> str:
    return data.decode(codec, "surrogateescape")


def _splices(old: str, new: str) -> Iterator[Splice]:
    """Each is cut down to the characters that differ, to leave out a secret on the same line."""
    was, now = old.splitlines(keepends=True), new.splitlines(keepends=True)
    at = 0
    for kind, start, stop, first, last in SequenceMatcher(None, was, now).get_opcodes():
        gone, come = "".join(was[start:stop]), "".join(now[first:last])
        if kind != "equal":
            head = _shared(gone, come)
            tail = _shared(gone[head:][::-1], come[head:][::-1])
            piece = gone[head : len(gone) - tail].encode(errors="surrogatepass")
            yield Splice(at + head, at + len(come) - tail, piece)
        at += len(come)


def _shared(one: str, other: str) -> int:
    return len(commonprefix([one, other]))  # noqa: RUF071 - by character is what is wanted
