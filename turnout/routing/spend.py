"""What each user has spent on each UTC day."""

from __future__ import annotations

from decimal import Decimal

from msgspec import Struct

from turnout.schemas.catalog import DAY
from turnout.schemas.money import EXACT, ZERO


class Total(Struct, frozen=True, gc=False):
    usd: Decimal = ZERO
    unpriced_calls: int = 0
    """Calls whose cost is unknown, and so missing from `usd`."""

    def plus(self, cost: Decimal | None) -> Total:
        if cost is None:
            return Total(self.usd, self.unpriced_calls + 1)
        return Total(EXACT.add(self.usd, cost), self.unpriced_calls)


NOTHING = Total()


class Spend(Struct):
    """The fold. Past days stay, because another writer's clock may still be in one."""

    users: dict[str, dict[int, Total]] = {}

    def add(self, user: str, at: int, cost: Decimal | None) -> None:
        days = self.users.setdefault(user, {})
        days[at // DAY] = days.get(at // DAY, NOTHING).plus(cost)

    def today(self, user: str, now: int) -> Total:
        days = self.users.get(user)
        return days.get(now // DAY, NOTHING) if days else NOTHING
