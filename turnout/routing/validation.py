"""Whether a candidate can take this turn. A capability is required only if the turn uses it."""

from __future__ import annotations

from datetime import datetime
from typing import NamedTuple

from turnout.routing.availability import PROVIDER
from turnout.routing.compatibility import mismatch
from turnout.routing.context import Context
from turnout.routing.sizes import as_counted_by
from turnout.schemas.catalog import moment
from turnout.schemas.decision import ValidationFailure
from turnout.schemas.models import Model
from turnout.schemas.policy import provider_of
from turnout.schemas.text import until


class Rejection(NamedTuple):
    failure: ValidationFailure
    detail: str
    incompatibility: str | None = None


def validate(name: str, context: Context) -> Rejection | None:
    if (client := context.inputs.client) is None:
        return _unconfigured(name, context) or _benched(name, context) or _incapable(name, context)
    if name == client.requested_model:
        # The client knows its own model, and its vendor's refusal is one that it can act on.
        return unusable(name, context) or (None if client.keeps_model else _benched(name, context))
    return unusable(name, context) or _benched(name, context) or _incapable(name, context)


def unusable(name: str, context: Context) -> Rejection | None:
    """Why not even a side request can go there."""
    client = context.inputs.client
    if client and name in context.book.policy.models and (found := mismatch(name, client, context)):
        of_tools = found.lacks in ("format", "vendor", "shape")
        return Rejection(
            "no_tool_support" if of_tools else "not_configured", found.detail, found.lacks
        )
    return _unconfigured(name, context)


def provider_is_down(name: str, context: Context) -> bool:
    scope = context.inputs.providers.get(provider_of(name)) or ""
    return context.health.machine(scope, PROVIDER, context.now).status == "unavailable"


def _unconfigured(name: str, context: Context) -> Rejection | None:
    policy, provider = context.book.policy, provider_of(name)
    if name not in policy.models:
        return Rejection("not_configured", "it is not in this policy's registry")
    if context.inputs.providers.get(provider) is None:
        return Rejection("not_configured", policy.providers[provider].lack)
    return None


def _benched(name: str, context: Context) -> Rejection | None:
    scope = context.inputs.providers[provider := provider_of(name)]
    if scope is not None and scope in context.health.scopes:
        whole = context.health.machine(scope, PROVIDER, context.now)
        if whole.status == "unavailable":
            detail = f"all {provider} models temporarily unavailable, provider-wide: {whole.cause}"
            return Rejection("provider_unavailable", detail + _until(name, context))
        own = context.health.machine(scope, name, context.now)
        if own.status == "unavailable":
            detail = f"model-specific outage: {own.cause}"
            return Rejection("provider_unavailable", detail + _until(name, context))
    if name in context.inputs.failed_models:
        return Rejection("provider_unavailable", "model-specific: it just failed on this message")
    return None


def _incapable(name: str, context: Context) -> Rejection | None:
    model, needs = context.book.policy.models[name], context.inputs
    earlier = needs.client.has_images if needs.client else context.session.has_images
    if (needs.has_images or earlier) and not model.supports_images:
        held = "" if needs.has_images else ", and the conversation holds one"
        return Rejection("no_vision_support", f"it cannot read images{held}")
    window = model.input_window
    if window is not None and (tokens := _tokens(model, context)) > window:
        return Rejection("exceeds_context_window", f"{tokens:,} tokens do not fit its {window:,}")
    if needs.has_tools and not model.supports_tools:
        return Rejection("no_tool_support", "it cannot call tools")
    if needs.has_system_prompt and not model.supports_system_prompt:
        return Rejection("no_system_prompt_support", "it takes no system prompt")
    if needs.requires_structured_output and not model.supports_structured_output:
        return Rejection("no_structured_output_support", "it has no structured output")
    return None


def _tokens(model: Model, context: Context) -> int:
    """As this model would count them."""
    tokens = context.inputs.estimated_input_tokens
    if context.inputs.counted or model.characters_per_token >= 4:
        return tokens
    if context.inputs.client:  # It may have compacted its conversation since the last call.
        return model.scaled(tokens)
    return as_counted_by(model, tokens, context.session, context.book.policy.models)


def bench_end(name: str, context: Context) -> datetime | None:
    scope = context.inputs.providers.get(provider_of(name)) or ""
    machines = (context.health.machine(scope, key, context.now) for key in (PROVIDER, name))
    ends = [machine.until for machine in machines if machine.status == "unavailable"]
    return moment(max(ends)) if ends else None


def _until(name: str, context: Context) -> str:
    return until(bench_end(name, context), context.inputs.local_time.tzinfo)
