"""How much of a model's window a request may use."""

from __future__ import annotations

from msgspec.structs import replace

from turnout.adapters.base import Request

USUAL_OUTPUT = 32_000
_LEAST_OUTPUT = 256


def fitted(request: Request, wanted: int | None) -> Request:
    """No more output than the model allows, or than its window has left."""
    most, window = request.facts.max_output_tokens, request.facts.max_context_tokens
    limit = min(wanted or USUAL_OUTPUT, most) if most else wanted
    if limit and window:
        limit = min(limit, max(window - request.input_tokens(), _LEAST_OUTPUT))
    return replace(request, max_output_tokens=limit)
