"""The record of the files that a session's turns have changed. It touches no file itself."""

from __future__ import annotations

import msgspec
from msgspec.structs import replace

from turnout.engine import feedback
from turnout.engine.hot_reload import LivePolicy
from turnout.engine.messages import recorded
from turnout.engine.session_start import Start
from turnout.engine.turn import LockedTurn
from turnout.events.query import Query
from turnout.journal.journal import Journal
from turnout.schemas.catalog import Draft, Event, names
from turnout.schemas.delegation import DelegateStarted
from turnout.schemas.edits import Edit, EditsUndone, FileEdited, MadeEdit
from turnout.schemas.errors import TurnError
from turnout.schemas.messages import Message, Text
from turnout.schemas.secrets import mask

_EDITS = Query(types=names(FileEdited, EditsUndone, DelegateStarted))


class EditLog:
    def __init__(self, journal: Journal, start: Start, policy: LivePolicy) -> None:
        self._journal, self._start, self._policy = journal, start, policy

    def record(self, turn: LockedTurn, call_id: str, stored: Edit, whole: Edit) -> None:
        """`whole` stays in this process's memory, as the typed form of a masked message does."""
        pieces = [each.old.decode(errors="replace") for each in stored.splices or ()]
        typed = Message("user", tuple(map(Text, [stored.diff, *pieces])))
        shown, *hidden = turn._echoes.hidden(typed).content
        safe = stored.splices if tuple(hidden) == typed.content[1:] else None
        stored = replace(stored, diff=Message("user", (shown,)).text, splices=safe)
        draft = turn._held.draft(FileEdited(mask(call_id)), stored)
        if safe is None:
            kept = msgspec.json.encode(replace(whole, diff=stored.diff)).decode()
            draft = replace(draft, unmasked=Message("user", (Text(kept),)))
        turn._held.append(draft)

    def read(self) -> list[MadeEdit]:
        """Oldest first, with the workers' edits. Those that were forgotten are left out."""
        store = self._journal.store
        found: list[tuple[Event, str | None, str | None]] = []
        undone = set()
        for event in store.read(_EDITS, session=self._start.name):
            match payload := event.payload:
                case FileEdited():
                    found.append((event, event.turn_id, payload.tool_use_id))
                case DelegateStarted():
                    own = store.read(_EDITS, session=payload.worker_session_id)
                    found += [(each, event.turn_id, payload.tool_use_id) for each in own]
                case EditsUndone():
                    undone.add(payload.turn_id)
        return [
            MadeEdit(turn_id or "", call_id or "", self._whole(event), turn_id in undone)
            for event, turn_id, call_id in sorted(found, key=lambda each: each[0].position)
            if isinstance(event.content, Edit)
        ]

    def require_idle(self) -> None:
        """Raises `TurnError` if a turn is running, in whichever process."""
        journal = self._journal
        with journal:
            journal.catch_up()
            if journal.running_turn(self._start.name):
                raise TurnError("A turn is running in this session. Let it end, or stop it first.")

    def record_undo(self, turn_id: str, paths: list[str]) -> None:
        """Tells the model too, and counts as a weak sign that the turn went badly."""
        journal, name = self._journal, self._start.name

        def drafts() -> list[Draft]:
            # Every later model is sent this, so it must not name what a private turn worked on.
            listed = "" if journal.state.session(name).private_turns else f": {', '.join(paths)}"
            said = (
                "(The user undid the file edits of the latest turn whose edits still stood. Its "
                f"files are as they were before it, and those that it created are gone{listed}. "
                "What shell commands did was not undone. Read a file again before you change it.)"
            )
            return [
                Draft(EditsUndone(turn_id), name),
                recorded(Message("user", (Text(said),)), name, None, self._policy.book),
                *feedback.undone(journal.store, turn_id),
            ]

        with journal.acting_for(self._start.user):
            journal.append(drafts)

    def _whole(self, event: Event) -> Edit:
        kept = self._journal.unmasked.get(event.id)
        edit: Edit = msgspec.json.decode(kept.text, type=Edit) if kept else event.content
        return edit
