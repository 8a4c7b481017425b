"""What a host asks of a turn, checked."""

from __future__ import annotations

from collections.abc import Iterable

import msgspec
from msgspec import Struct

from turnout.schemas import arguments
from turnout.schemas.arguments import storable
from turnout.schemas.catalog import Event
from turnout.schemas.clients import BOUNDS, FORMATS, REQUEST_KINDS, ClientRequest
from turnout.schemas.decision import Escalation, TurnInputs
from turnout.schemas.digests import digest
from turnout.schemas.errors import InputError
from turnout.schemas.messages import Image, Message
from turnout.schemas.models import Tier


class TurnRequest(Struct, gc=False):
    message: str
    images: tuple[Image, ...] = ()
    has_images: bool = False
    has_tools: bool = False
    has_system_prompt: bool = False
    requires_structured_output: bool = False
    estimated_input_tokens: int | None = None
    overhead_tokens: int = 0
    pin: str | None = None
    tier: Tier | None = None
    planner: tuple[str, str] | None = None
    """For a worker: its planner's session and turn."""
    retry_of: str | None = None
    failed_models: tuple[str, ...] = ()
    key: str | None = None
    """As it is stored."""
    client: ClientRequest | None = None
    attachments: tuple[str, ...] = ()
    escalation: Escalation | None = None


def request_for(
    message: str,
    *,
    has_images: bool = False,
    has_tools: bool = False,
    has_system_prompt: bool = False,
    requires_structured_output: bool = False,
    estimated_input_tokens: int | None = None,
    overhead_tokens: int = 0,
    images: Iterable[Image] = (),
) -> TurnRequest:
    tokens = estimated_input_tokens
    return TurnRequest(
        arguments.text(message, "message"),
        _pictures(images) if images else (),
        bool(has_images),
        bool(has_tools),
        bool(has_system_prompt),
        bool(requires_structured_output),
        None if tokens is None else arguments.whole(tokens, "estimated_input_tokens"),
        arguments.whole(overhead_tokens, "overhead_tokens"),
    )


def _pictures(images: Iterable[Image]) -> tuple[Image, ...]:
    given = arguments.several(images, "images", (Image,))
    stored = storable(Message("user", tuple(given))).content
    return tuple(block for block in stored if isinstance(block, Image))


def stored_key(key: object) -> str:
    return digest(arguments.text(key, "key"), size=8)


def checked_client(client: object) -> ClientRequest:
    try:
        given = msgspec.to_builtins(arguments.instance(client, "client", ClientRequest))
        found = msgspec.convert(given, ClientRequest)
    except (msgspec.ValidationError, TypeError, RecursionError) as error:
        raise InputError(f"this is not a ClientRequest that can be stored: {error}") from None
    arguments.one_of(found.kind, "request kind", REQUEST_KINDS)
    arguments.one_of(found.format or "openai", "format", FORMATS)
    for bound in found.bound_to:
        arguments.one_of(bound, "bound", BOUNDS)
    for word in filter(None, (found.name, found.requested_model, *found.bound_to.values())):
        arguments.label(word, "each name in a ClientRequest")
    if found.untouched and not found.requested_model:
        raise InputError("an untouched request needs a requested_model")
    return found


def request_again(event: Event, key: str) -> TurnRequest:
    """What a recorded decision was asked."""
    inputs: TurnInputs = event.payload.inputs
    return TurnRequest(
        event.content.message if event.content else "",
        has_images=inputs.has_images,
        has_tools=inputs.has_tools,
        has_system_prompt=inputs.has_system_prompt,
        requires_structured_output=inputs.requires_structured_output,
        estimated_input_tokens=inputs.estimated_input_tokens if inputs.counted else None,
        overhead_tokens=inputs.estimated_input_tokens if inputs.client else 0,
        pin=inputs.override if inputs.pinned else None,
        failed_models=inputs.failed_models,
        key=key,
        client=inputs.client,
    )
