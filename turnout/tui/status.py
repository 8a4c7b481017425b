"""The line at the foot of the screen."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from turnout import RouteDecided, SessionStatus
from turnout.schemas.money import spent

_LONG_NAME = 28


class Route(NamedTuple):
    """The model that took a turn, and how it was chosen."""

    model: str
    decision: RouteDecided

    def passed_over(self, sticky: str | None) -> bool:
        """False of a model that has been made sticky since."""
        proposed = (e.candidate_model for e in self.decision.chain if e.policy == "MANUAL_STICKY")
        return sticky not in (None, self.model) and sticky in proposed


def status_line(
    status: SessionStatus, last: Route | None, *, busy: bool, queued: int, granted: Collection[str]
) -> str:
    """What matters most comes first, since a narrow terminal cuts the end off."""
    sticky = " (sticky)" if status.sticky and status.sticky == status.model else ""
    model, limit = status.model or "no model yet", status.context_limit
    if last and last.passed_over(status.sticky):
        # Between turns the status is the sticky model's, and its limit is not this one's.
        limit = limit if status.model == last.model else None
        model, sticky = last.model, f" (not sticky {_name(status.sticky or '')})"
    parts = [
        f"{'● ' * busy}{_name(model)}{sticky}",
        f"{queued} queued" * bool(queued),
        _meter(status.context_tokens, limit),
        f"session {spent(status.cost_usd, status.unpriced_calls)}",
        f"today {spent(status.today_usd, status.unpriced_calls_today)}",
        *(f"{kind} allowed" for kind in sorted(granted)),
    ]
    return " · ".join(filter(None, parts))


def _name(model: str) -> str:
    """Each turn's heading has the whole id."""
    return model.partition(":")[2] if len(model) > _LONG_NAME else model


def _meter(tokens: int, limit: int | None) -> str:
    if not tokens:
        return ""
    return f"context {_short(tokens)}" + (f"/{_short(limit)}" if limit else "")


def _short(tokens: int) -> str:
    if tokens >= 999_500:
        return f"{tokens / 1e6:.1f}M"
    return f"{tokens / 1000:.0f}k" if tokens >= 1000 else str(tokens)
