"""A session's messages, into the log and out of it."""

from __future__ import annotations

from collections.abc import Iterator

import msgspec

from turnout.engine.journal import Draft
from turnout.events.codec import encode
from turnout.events.store import Query, Store
from turnout.routing.files import extensions_of, paths_in
from turnout.schemas.catalog import names
from turnout.schemas.decision import RouteDecided
from turnout.schemas.errors import InputError
from turnout.schemas.events import MessageRecorded, TurnStarted
from turnout.schemas.messages import Image, Message, Text
from turnout.schemas.secrets import mask
from turnout.schemas.tokens import message_tokens

_SPOKEN = Query(types=names(RouteDecided, TurnStarted, MessageRecorded))


def storable(message: Message) -> Message:
    """Masked, and known to read back: a struct does not check its fields when it is made."""
    try:
        return msgspec.json.decode(encode(message.masked()), type=Message)
    except (msgspec.MsgspecError, AttributeError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"this is not a Message that can be stored: {error}") from None


def recorded(message: Message, session_id: str, turn_id: str | None) -> Draft:
    message = storable(message)
    facts = MessageRecorded(
        role=message.role,
        tokens=message_tokens(message),
        has_images=any(isinstance(block, Image) for block in message.blocks()),
        tools=tuple(mask(call.name[:200]) for call in message.tool_calls),
        extensions=extensions_of(paths_in(message)),
    )
    return Draft(facts, session_id, turn_id, message)


def conversation(store: Store, session_id: str) -> Iterator[tuple[str | None, Message]]:
    """Each message with its turn. One that found no model, or is being retried, is left out."""
    text = None
    for event in store.read(_SPOKEN, session=session_id):
        if isinstance(event.payload, RouteDecided):
            text = event.content
        elif isinstance(event.payload, TurnStarted):
            if text and not event.payload.retry_of:
                yield event.turn_id, Message("user", (Text(text.message), *text.images))
        elif isinstance(event.content, Message):
            yield event.turn_id, event.content
