"""All that a decision may read."""

from __future__ import annotations

from msgspec import Struct

from turnout.routing.availability import Health
from turnout.routing.rules import Rulebook, Settings
from turnout.routing.session import SessionState
from turnout.routing.spend import Total
from turnout.schemas.decision import TurnInputs, TurnText


class Context(Struct, gc=False):
    book: Rulebook
    inputs: TurnInputs
    text: TurnText
    session: SessionState
    health: Health
    spent_today: Total
    now: int

    @property
    def settings(self) -> Settings:
        return self.book.settings(self.session.workspace)
