"""A command's output as a terminal would have left it: no colours, and each bar drawn once."""

from __future__ import annotations

import re

from turnout.schemas.text import ESCAPE_SEQUENCE

_STEERING = re.compile(r"[\x1b\x08]|\r[^\r\n]")
_CONTROL = re.compile(rf"(\r+\n?|[\n\x07\x08]|{ESCAPE_SEQUENCE})")
_MOVE = re.compile(r"\x1b\[(\d{0,4})([ABEFGJK])")


def as_shown(output: str) -> str:
    """Line ends stay as they are. Text written from the first column replaces its whole line."""
    # With a NUL it is data, such as the names from `find -print0`, and each byte may matter.
    if "\0" in output or not _STEERING.search(output):
        return output
    screen = _Screen()
    for at, piece in enumerate(_CONTROL.split(output)):
        if at % 2:
            screen.obey(piece)
        elif piece:
            screen.write(piece)
    return "".join(line.text() for line in screen.lines)


class _Line:
    def __init__(self) -> None:
        self.letters: list[str] = []
        self.end = ""

    def text(self) -> str:
        return "".join(self.letters) + self.end


class _Screen:
    def __init__(self) -> None:
        self.lines, self._row, self._at_start = [_Line()], 0, True

    def write(self, text: str) -> None:
        letters = self.lines[self._row].letters
        if self._at_start:
            letters.clear()
        letters.extend(text)
        self._at_start = False

    def obey(self, control: str) -> None:
        line = self.lines[self._row]
        if control.endswith("\n"):
            line.end, self._row, self._at_start = control, self._row + 1, True
            if self._row == len(self.lines):
                self.lines.append(_Line())
        elif control.startswith("\r"):
            self._at_start = True
        elif control == "\b" and not self._at_start:
            del line.letters[-1:]
        elif move := _MOVE.fullmatch(control):
            self._move(move[2], int(move[1] or 0))

    def _move(self, kind: str, number: int) -> None:
        line = self.lines[self._row]
        if kind in "ABEF":
            row = self._row + max(number, 1) * (-1 if kind in "AF" else 1)
            self._row = min(max(row, 0), len(self.lines) - 1)
            self._at_start |= kind in "EF"
        elif kind == "G":
            self._at_start = number <= 1
        elif kind == "K" and (number or self._at_start):
            line.letters.clear()
        elif kind == "J" and not number:
            self._move("K", 0)
            line.end = ""
            del self.lines[self._row + 1 :]
