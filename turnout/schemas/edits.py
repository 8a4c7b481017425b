"""Events about the files that an agent changed, and about taking those changes back."""

from __future__ import annotations

from msgspec import Struct

from turnout.schemas.catalog import Payload, event


class Splice(Struct, frozen=True):
    """One step back: these characters of the edited file stand where `old` stood."""

    start: int
    stop: int
    old: bytes
    """As UTF-8, in which a stray byte of the file is a surrogate. JSON's text cannot hold those."""


class Edit(Struct, frozen=True):
    path: str
    """Relative to the workspace."""
    diff: str
    """For a person to read. It is masked, so nothing is ever restored from it."""
    before: str | None
    """A digest of the file. Null if the edit created it."""
    after: str
    codec: str = "utf-8"
    splices: tuple[Splice, ...] | None = ()
    """Null if they would hold a secret."""
    new_folders: int = 0
    """How many of the folders above it were made for it."""


@event("file.edited", Edit)
class FileEdited(Payload, frozen=True):
    """A tool changed or created a file."""

    tool_use_id: str


@event("file.edits_undone")
class EditsUndone(Payload, frozen=True):
    """The user took back the edits of a turn and of its workers."""

    turn_id: str


class MadeEdit(Struct, frozen=True):
    """An edit as it is read back. A worker's belongs to its planner's turn and `delegate` call."""

    turn_id: str
    call_id: str
    edit: Edit
    undone: bool
