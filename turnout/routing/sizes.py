"""How long a session's conversation is, and how long it may grow."""

from __future__ import annotations

from collections.abc import Mapping

from turnout.routing.session import SessionState
from turnout.schemas.models import Model

_FULL = 0.8
"""The rest of a window is for an answer, a tool's result, and the request for a summary."""


def conversation_tokens(session: SessionState, overhead: int = 0) -> int:
    return max(session.text_tokens + overhead, session.reported_tokens)


def as_counted_by(
    model: Model, tokens: int, session: SessionState, models: Mapping[str, Model]
) -> int:
    """An estimate of the conversation, in this model's tokens. What was reported needs no guess."""
    if model.characters_per_token >= 4:
        return tokens
    if (last := session.last_call) is None:
        return model.scaled(tokens)
    reported = min(last.usage.total_tokens, session.reported_tokens, tokens)
    counter = models.get(last.model, model)
    converted = int(reported * counter.characters_per_token / model.characters_per_token)
    return max(tokens, converted + model.scaled(tokens - reported))


def compaction_limit(model: Model, compact_at: int | None) -> int | None:
    nearly_full = model.input_window and int(_FULL * model.input_window)
    return min(filter(None, (nearly_full, compact_at)), default=None)
