"""Text on its way out: harmless characters, and short forms."""

import re
from datetime import datetime, tzinfo

MAX_JSON_DEPTH = 100
ESCAPE_SEQUENCE = (
    r"\x1b(?:\[[0-?]*[ -/]*(?:[@-~]|\Z)|[\]P_^][^\x07\x1b\n]*\x07?|[ -/]*(?:[0-~]|\Z))"
)
"""A pattern. One may be unfinished at the end, if its command was stopped or is still printing."""

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def well_formed(text: str) -> str:
    """Without lone surrogates, which JSON can spell and UTF-8 cannot."""
    return text.encode(errors="replace").decode()


def too_deep(value: object, room: int = MAX_JSON_DEPTH) -> bool:
    """Whether decoded JSON is nested past what the code that walks it can take."""
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return room == 0 or any(too_deep(item, room - 1) for item in items)


def printable(text: str) -> str:
    """Text that cannot steer a terminal: control characters are spelt out."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n"))


def excerpt(text: str, width: int) -> str:
    """The start of a text, on one line."""
    line = printable(" ".join(text[: width * 8].split()))
    return line if len(line) <= width else line[: width - 1] + "…"


def clipped(text: str, room: int, advice: str = "") -> str:
    """Its start and its end."""
    if len(text) <= room:
        return text
    half = room // 2
    return f"{text[:half]}\n[{len(text) - 2 * half:,} characters left out{advice}]\n{text[-half:]}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def until(end: datetime | None, zone: tzinfo | None = None) -> str:
    """A suffix for a bench's cause. The zone is this machine's unless it is given."""
    return f" until {end.astimezone(zone):%H:%M:%S}" if end else ""
