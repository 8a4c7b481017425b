"""Keeps a trial's attempts, which run at once, within one budget.

A call's cost is known only afterwards. So an attempt begins only if the dearest so far on its model
would still fit, beside those that are running, and goes on only while one more call each would.
"""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from decimal import Decimal

from turnout import TurnoutError
from turnout.schemas.money import ZERO, total


class OverBudget(TurnoutError):
    def __init__(self) -> None:
        super().__init__("the budget does not reach; raise it, or lower --max-steps")


@dataclass(eq=False)
class Tab:
    """One attempt's."""

    kind: str
    spent: Decimal = ZERO


class Purse:
    def __init__(self, budget: Decimal | None) -> None:
        self._budget, self.spent = budget, ZERO
        self._open: list[Tab] = []
        self._dearest_attempt: dict[str, Decimal] = {}
        self._dearest_call: dict[str, Decimal] = {}
        self._changed = asyncio.Condition()

    @asynccontextmanager
    async def tab(self, kind: str, least: Decimal) -> AsyncIterator[Tab]:
        """Attempts of one `kind` should cost alike. `least` is the cost of a first prompt."""
        async with self._changed:
            await self._changed.wait_for(lambda: not self._open or self._fits(kind, least))
            if not self._fits(kind, least):
                raise OverBudget
            self._open.append(tab := Tab(kind))
        try:
            yield tab
        finally:
            self._open.remove(tab)
            if tab.spent or not least:
                self._dearest_attempt[kind] = max(self._dearest_attempt.get(kind, ZERO), tab.spent)
            async with self._changed:
                self._changed.notify_all()

    def _fits(self, kind: str, least: Decimal) -> bool:
        if self._budget is None:
            return True
        known = self._dearest_attempt
        # The first of a kind could cost anything, so it runs alone.
        if self._open and not {kind, *(tab.kind for tab in self._open)} <= known.keys():
            return False
        due = total(max(known[tab.kind] - tab.spent, ZERO) for tab in self._open)
        return total([self.spent, due, max(known.get(kind, ZERO), least)]) <= self._budget

    def note(self, tab: Tab, spent: Decimal) -> None:
        """What the attempt has cost so far."""
        call, tab.spent = spent - tab.spent, spent
        self.spent = total([self.spent, call])
        self._dearest_call[tab.kind] = max(self._dearest_call.get(tab.kind, ZERO), call)

    def require_a_call(self) -> None:
        due = total(self._dearest_call.get(tab.kind) for tab in self._open)
        if self._budget is not None and self.spent + due > self._budget:
            raise OverBudget
