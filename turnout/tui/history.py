"""What Up and Down recall: this run's input, and before that the session's, from the log."""

from __future__ import annotations

from turnout import Session, TurnRecord
from turnout.agent import off_loop

_TURNS_AT_A_TIME = 10


def as_typed(turn: TurnRecord) -> str | None:
    """The log keeps a message's `@alias` apart from its text."""
    inputs, text = turn.decision.inputs, turn.message
    if text and inputs.override and not inputs.pinned:
        return f"@{inputs.override} {text}"
    return text


class InputHistory:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._entries: list[str] = []
        """Newest first."""
        self._before: str | None = None
        """The oldest turn that has been read, while there may be older ones."""
        self._at = -1

    def begin_with(self, turns: list[TurnRecord]) -> None:
        """Takes turns that are older than all that it has."""
        self._before = turns[0].id if turns else None
        for text in filter(None, map(as_typed, reversed(turns))):
            self._entries += [text] if self._entries[-1:] != [text] else []

    def add(self, text: str) -> None:
        self._at = -1
        if text and self._entries[:1] != [text]:
            self._entries.insert(0, text)

    def is_showing(self, text: str) -> bool:
        return self._at >= 0 and text == self._entries[self._at]

    async def step(self, by: int, text: str) -> str:
        at = (self._at if self.is_showing(text) else -1) + by
        while at >= len(self._entries) and self._before:
            turns = await off_loop(self._session.turns, _TURNS_AT_A_TIME, before=self._before)
            self.begin_with(turns)
        self._at = min(max(at, -1), len(self._entries) - 1)
        return self._entries[self._at] if self._at >= 0 else ""
