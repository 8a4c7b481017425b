"""A turn on its way to a decision: what was asked, and the events that it will become."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from turnout.engine.fingerprints import Embedding
from turnout.engine.naming import Addressed, Naming
from turnout.engine.session_start import Start
from turnout.engine.turn_request import TurnRequest
from turnout.patterns.fingerprint import fingerprint
from turnout.routing import privacy
from turnout.routing.context import Context
from turnout.routing.rules import Rulebook
from turnout.routing.session import SessionState
from turnout.routing.sizes import conversation_tokens
from turnout.schemas.catalog import Draft
from turnout.schemas.decision import RouteDecided, TurnInputs, TurnText
from turnout.schemas.events import TurnStarted
from turnout.schemas.learning import Fingerprint
from turnout.schemas.leases import TURN_LEASE_SECONDS
from turnout.schemas.messages import Message, Text
from turnout.schemas.policy import Guest, provider_of
from turnout.schemas.tokens import IMAGE_TOKENS, estimate_tokens


class PendingTurn(Struct, gc=False):
    """What stays the same if the decision has to be made again on a later state."""

    start: Start
    request: TurnRequest
    addressed: Addressed
    masked: str
    skills: tuple[str, ...]
    naming: Naming
    book: Rulebook
    """With the guests."""
    guests: dict[str, Guest]
    scopes: dict[str, str | None]
    local_time: datetime
    now: int
    started: float
    embedding: Embedding | None = None
    trouble: str | None = None
    """Why there is no fingerprint."""
    attached: Draft | None = None


def fingerprint_of(pending: PendingTurn, session: SessionState) -> Fingerprint | None:
    if pending.trouble or (pending.request.client and pending.request.client.kind == "title"):
        return None
    in_play = session.in_play(has_images=bool(pending.request.has_images or pending.request.images))
    return fingerprint(pending.masked, context=in_play, embedding=pending.embedding)


def inputs_of(pending: PendingTurn, text: TurnText, session: SessionState, seed: int) -> TurnInputs:
    request, tokens = pending.request, pending.request.estimated_input_tokens
    if tokens is None and request.client:  # It brings the whole conversation, the message too.
        tokens = max(request.overhead_tokens, _tokens(text))
    elif tokens is None:
        tokens = conversation_tokens(session, request.overhead_tokens) + _tokens(text)
        tokens += sum(map(estimate_tokens, request.attachments))
    return TurnInputs(
        local_time=pending.local_time,
        estimated_input_tokens=tokens,
        providers=pending.scopes,
        seed=seed,
        override=pending.addressed.override,
        pinned=request.pin is not None,
        tier=request.tier,
        failed_models=request.failed_models,
        skills=pending.skills,
        has_images=request.has_images or bool(request.images),
        has_tools=request.has_tools,
        has_system_prompt=request.has_system_prompt or session.has_system_prompt,
        requires_structured_output=request.requires_structured_output,
        counted=request.estimated_input_tokens is not None,
        guests=pending.guests or None,
        client=request.client,
        escalation=request.escalation,
    )


def opening_events(
    pending: PendingTurn, decision: RouteDecided, context: Context, turn: str
) -> list[Draft]:
    """The decision's own event, and if it found a model, the start of the turn."""
    name, typed = pending.start.name, pending.addressed.message
    text, model, index = context.text, decision.chosen_model, decision.winner_index
    if model is None or index is None:
        return [Draft(decision, name, turn, text)]
    local = provider_of(model) in pending.book.local_providers
    is_kept = typed != text.message and not pending.request.client
    unmasked = Message("user", (Text(typed), *text.images)) if is_kept else None
    begun = TurnStarted(
        model,
        _tokens(text),
        TURN_LEASE_SECONDS,
        bool(text.images),
        pending.request.retry_of,
        decision.suggestion,
        local,
        privacy.is_private(context, decision.chain[index], local=local),
        pending.request.key,
    )
    drafts = [Draft(decision, name, turn, text, unmasked), Draft(begun, name, turn)]
    if attached := pending.attached:
        facts: Any = attached.payload
        drafts.append(replace(attached, payload=replace(facts, attached=True), turn_id=turn))
    return drafts


def address(request: TurnRequest, naming: Naming, workspace: str | None) -> Addressed:
    if request.pin is not None:
        return Addressed(naming.require(request.pin), request.message)
    client = request.client
    if request.tier is not None or (client and (client.untouched or client.kind != "main")):
        return Addressed(None, request.message)
    return naming.address(request.message, workspace, strict=client is None)


def _tokens(text: TurnText) -> int:
    return estimate_tokens(text.message) + IMAGE_TOKENS * len(text.images)
