"""All that a decision may read."""

from __future__ import annotations

from msgspec import Struct

from turnout.patterns.index import Index
from turnout.routing.availability import Health
from turnout.routing.rules import Rulebook, Settings
from turnout.routing.session import SessionState
from turnout.routing.versions import LOGIC_VERSION
from turnout.schemas.decision import PolicyEvaluation, SwitchCost, TurnInputs, TurnText
from turnout.schemas.money import Total
from turnout.schemas.policy import Rule


class Context(Struct, gc=False):
    book: Rulebook
    settings: Settings
    """The book's, for the session's workspace."""
    inputs: TurnInputs
    text: TurnText
    session: SessionState
    health: Health
    spent_today: Total
    now: int
    index: Index
    given_pattern: PolicyEvaluation | None = None
    """In a replay, what another version of the estimator recommended."""
    logic: int = LOGIC_VERSION
    settled: bool = False
    """Set by the chain once a slot has decided the turn."""
    switches: dict[str, SwitchCost] = {}
    """Those that the chain has weighed so far, by model."""
    waiting: tuple[Rule, ...] = ()
    """The rules that only `switch_pays` has held back."""
