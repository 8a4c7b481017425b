"""The last lines of a command's output, much as a terminal would have left them."""

from __future__ import annotations

import re

from turnout.schemas.text import ESCAPE_SEQUENCE, printable

_MOST_KEPT, _WIDEST = 16_000, 300
_TO_FIRST_COLUMN = re.compile(r"\x1b\[[01]?G")
_SEQUENCE = re.compile(rf"{ESCAPE_SEQUENCE}|\x07")
_RUBBED_OUT = re.compile(r"[^\x08]\x08")


class Tail:
    def __init__(self, text: str = "") -> None:
        self._kept, self._dropped = "", 0
        self.add(text)

    @property
    def is_sound(self) -> bool:
        """It has text, and all of that was UTF-8."""
        return bool(self._kept) and "\ufffd" not in self._kept

    def add(self, text: str) -> None:
        text = self._kept + text
        cut = max(len(text) - _MOST_KEPT, 0)
        self._kept, self._dropped = text[cut:], self._dropped + text.count("\n", 0, cut)

    def lines(self, most: int) -> list[str]:
        """With one more in front, if there are earlier ones to count."""
        text = _SEQUENCE.sub("", _TO_FIRST_COLUMN.sub("\r", self._kept)).rstrip()
        lines = text.split("\n") if text else []
        earlier = self._dropped + max(len(lines) - most, 0)
        return [*[f"… {earlier:,} earlier"] * bool(earlier), *map(_as_left, lines[-most:])]


def _as_left(line: str) -> str:
    line = line.rstrip("\r").rpartition("\r")[2][: 4 * _WIDEST]
    while (shorter := _RUBBED_OUT.sub("", line)) != line:
        line = shorter
    return printable(line.replace("\b", "").expandtabs())[:_WIDEST]
