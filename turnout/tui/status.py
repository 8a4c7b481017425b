"""The line at the foot of the screen."""

from __future__ import annotations

from collections.abc import Collection

from turnout import SessionStatus
from turnout.schemas.money import spent

_LONG_NAME = 28


def status_line(status: SessionStatus, *, busy: bool, queued: int, granted: Collection[str]) -> str:
    """What matters most comes first, since a narrow terminal cuts the end off."""
    sticky = " (sticky)" if status.sticky and status.sticky == status.model else ""
    model = status.model or "no model yet"
    # Each turn's heading has the whole id.
    model = model.partition(":")[2] if len(model) > _LONG_NAME else model
    parts = [
        f"{'● ' * busy}{model}{sticky}",
        f"{queued} queued" * bool(queued),
        _meter(status.context_tokens, status.context_limit),
        f"session {spent(status.cost_usd, status.unpriced_calls)}",
        f"today {spent(status.today_usd, status.unpriced_calls_today)}",
        *(f"{kind} allowed" for kind in sorted(granted)),
    ]
    return " · ".join(filter(None, parts))


def _meter(tokens: int, limit: int | None) -> str:
    if not tokens:
        return ""
    return f"context {_short(tokens)}" + (f"/{_short(limit)}" if limit else "")


def _short(tokens: int) -> str:
    if tokens >= 999_500:
        return f"{tokens / 1e6:.1f}M"
    return f"{tokens / 1000:.0f}k" if tokens >= 1000 else str(tokens)
