"""Text for the screen. What a user, a model or a tool wrote is never taken for markup."""

from __future__ import annotations

from textual.content import Content
from textual.widgets import Static

from turnout.schemas.text import printable

_DIFF_STYLES = {"+": "$text-success", "-": "$text-error", "@": "dim"}


def line(text: str, kind: str) -> Static:
    return Static(Content(printable(text)), classes=kind)


def coloured_diff(lines: list[str]) -> Content:
    shown = (printable(each).expandtabs(4) for each in lines)
    return Content("\n").join(Content.styled(s, _DIFF_STYLES.get(s[:1], "")) for s in shown)


def first_lines(text: str, most: int, advice: str = "") -> list[str]:
    lines = text.split("\n")
    more = [f"… {len(lines) - most:,} more lines{advice}"] if lines[most:] else []
    return [*(each[:2000] + "…" * (len(each) > 2000) for each in lines[:most]), *more]


def set_text(widget: Static, text: str) -> None:
    """With no text, it is hidden."""
    if widget.content != (content := Content(printable(text))):
        widget.update(content)
    widget.display = bool(text)
