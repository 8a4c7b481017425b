"""A log as JSON Lines: one event a line, with its content, exactly as stored."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Raw, Struct

from turnout.events.codec import Row, encode, from_row
from turnout.events.store import Store
from turnout.events.tables import FORMAT
from turnout.schemas.catalog import Event, micros, moment
from turnout.schemas.decision import PolicyEvaluation
from turnout.schemas.errors import InputError, LogError
from turnout.schemas.events import SessionForgotten, SessionSpawned
from turnout.schemas.policy import PatternSettings

_BATCH_CHARACTERS = 1 << 20
_LARGEST = 2**63 - 1
_NULL = Raw(b"null")
_Label = Annotated[str, Meta(max_length=1000, pattern=r"^[^\x00]*$")]


class Line(Struct, kw_only=True):
    position: int
    id: _Label
    type: _Label
    version: Annotated[int, Meta(ge=1, le=2**31 - 1)]
    timestamp: Annotated[datetime, Meta(tz=True)]
    session_id: _Label | None
    turn_id: _Label | None
    user: _Label
    writer: _Label
    payload: Raw
    content: Raw = _NULL
    format: int = FORMAT


class _Format(Struct):
    format: int = FORMAT


class Imported(NamedTuple):
    added: int
    already_present: int


def export_line(row: Row) -> bytes:
    position, id_, type_, version, at, session_id, turn_id, user, writer, payload, content = row
    line = Line(
        position=position,
        id=id_,
        type=type_,
        version=version,
        timestamp=moment(at),
        session_id=session_id,
        turn_id=turn_id,
        user=user,
        writer=writer,
        payload=Raw(payload),
        content=_NULL if content is None else Raw(content),
    )
    return encode(line) + b"\n"


def import_lines(store: Store, lines: Iterable[tuple[int, str]], name: str) -> Imported:
    """Fill an empty log, or continue one that the lines begin with. All of it lands, or none."""
    forgotten: list[tuple[str, int]] = []
    parents: dict[str, set[str]] = {}
    with store.lock, store.writing():
        head, position = store.head(), 0
        present = store.rows(upto=head)
        new: list[Row] = []
        held = 0
        for position, (number, text) in enumerate(lines, 1):
            try:
                row = _parse(text, position)
                event = from_row(row)
                _check_values(event.payload, event.type)
                _check_lineage(event, parents)
                if position > head:
                    new.append(row)
                    held += len(text)
                    if isinstance(event.payload, SessionForgotten) and event.session_id:
                        forgotten.append((event.session_id, position))
                elif not _same(row, next(present)):
                    raise InputError(
                        f"{store.name} already holds another event {position}; import into "
                        "an empty log with --db"
                    )
            except (InputError, LogError) as error:
                raise InputError(f"{name}:{number}: {error}. Nothing was imported.") from None
            if held > _BATCH_CHARACTERS:
                store.insert(new)
                new, held = [], 0
        store.insert(new)
        for session, upto in forgotten:
            store.erase(session, upto)
    if forgotten and head:
        store.scrub()
    return Imported(max(position - head, 0), min(position, head))


def _parse(text: str, expected: int) -> Row:
    try:
        if (stated := msgspec.json.decode(text, type=_Format).format) != FORMAT:
            raise InputError(
                f"this is log format {stated}, and this release reads format {FORMAT}; "
                "upgrade Turnout"
            )
        line = msgspec.json.decode(text, type=Line)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"not a whole event ({error}); export the log again") from None
    if line.position != expected:
        raise InputError(
            f"expected event {expected} but found {line.position}; use a whole, unfiltered export"
        )
    _check_values(line.timestamp, "timestamp")
    return (
        line.position,
        line.id,
        line.type,
        line.version,
        micros(line.timestamp),
        line.session_id,
        line.turn_id,
        line.user,
        line.writer,
        bytes(line.payload).decode(),
        None if line.content == _NULL else bytes(line.content),
    )


def _check_values(value: object, name: str) -> None:
    """Refuses what has the right type, but no writer records and no reader could work with."""
    if isinstance(value, Struct):
        for field in value.__struct_fields__:
            if not isinstance(item := getattr(value, field), str | None):
                _check_values(item, field)
    elif isinstance(value, list | tuple):
        for item in value:
            _check_values(item, name)
    elif isinstance(value, dict):
        # Free-form JSON, such as a later release's payload, may hold anything.
        for item in value.values():
            if isinstance(item, Struct):
                _check_values(item, name)
    if not _is_possible(value, name):
        raise InputError(f'"{name}" holds an impossible value; export the log again')


def _is_possible(value: object, name: str) -> bool:
    match value:
        case int() | float():
            least = 0 if name.endswith(("tokens", "seconds", "retry_after")) else -_LARGEST
            return least <= value <= _LARGEST
        case Decimal():
            return value.is_finite() and 0 <= value <= _LARGEST
        case datetime():
            return value.tzinfo is not None and 1 < value.year < 9999
        case PolicyEvaluation():
            return value.verdict == "not_applicable" or value.candidate_model is not None
        case PatternSettings():
            shares = (value.cost_weight, value.min_confidence, value.min_similarity)
            counted = min(value.k, value.min_sample_size) >= 1 and value.prior_weight >= 0
            return counted and all(0 <= share <= 1 for share in shares)
    return True


def _check_lineage(event: Event, parents: dict[str, set[str]]) -> None:
    """A walk over a session's descendants has to end."""
    if not isinstance(event.payload, SessionSpawned) or event.session_id is None:
        return
    child, ancestors = event.payload.child_session_id, {event.session_id}
    latest = set(ancestors)
    while latest := {parent for name in latest for parent in parents.get(name, ())} - ancestors:
        ancestors |= latest
    if child in ancestors:
        raise InputError("a session is its own descendant; export the log again")
    parents.setdefault(child, set()).add(event.session_id)


def _same(ours: Row, theirs: Row) -> bool:
    """Content is left out, since either side may have forgotten it."""
    return ours[:9] == theirs[:9] and msgspec.json.decode(ours[9]) == msgspec.json.decode(theirs[9])
