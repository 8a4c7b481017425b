"""This process's own messages as they were typed, where masking changed them.

They are what it sends to models, and they never leave its memory. One that has been dropped is
sent masked, as it would be after a restart.
"""

from __future__ import annotations

from typing import NamedTuple

from turnout.schemas.catalog import Event
from turnout.schemas.messages import Message

MOST_MESSAGES = 10_000
MOST_BYTES = 128 << 20


class _Kept(NamedTuple):
    session_id: str | None
    message: Message
    size: int


class Unmasked:
    """By event id, not position: a log that was restored gives old positions to new events."""

    def __init__(self) -> None:
        self._kept: dict[str, _Kept] = {}
        self._size = 0

    def __len__(self) -> int:
        return len(self._kept)

    def get(self, event_id: str) -> Message | None:
        kept = self._kept.get(event_id)
        return kept.message if kept else None

    def keep(self, event: Event, message: Message, size: int) -> None:
        self._kept[event.id] = _Kept(event.session_id, message, size)
        self._size += size
        while len(self._kept) > MOST_MESSAGES or self._size > MOST_BYTES:
            self._drop(next(iter(self._kept)))

    def forget(self, session_id: str | None) -> None:
        for key in [key for key, kept in self._kept.items() if kept.session_id == session_id]:
            self._drop(key)

    def _drop(self, key: str) -> None:
        self._size -= self._kept.pop(key).size
