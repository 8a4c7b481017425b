"""A session's first events."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from turnout.journal.journal import Journal
from turnout.routing.session import SessionState
from turnout.schemas.catalog import Draft
from turnout.schemas.events import Place, SessionSpawned, SessionStarted
from turnout.schemas.secrets import mask, masks_in


class Start(NamedTuple):
    name: str
    workspace: str | None
    role: str = "main"
    parent: str | None = None
    user: str | None = None
    """Whom the router acts for in it, unless that is the router's own user."""
    credentials: Mapping[str, str] | None = None
    works_in: str | None = None
    """A copy of the workspace for its tools and its workers' tools. No decision reads it."""

    def draft(self) -> Draft:
        place = Place(self.workspace and mask(self.workspace))
        return Draft(SessionStarted(self.role, self.parent), self.name, None, place)

    def working_folder(self, session: SessionState) -> str | None:
        """The session's own. A masked path is no folder, so the caller has to name it again."""
        if self.workspace and mask(self.workspace) == session.workspace:
            return self.workspace
        return None if masks_in(session.workspace or "") else session.workspace


def ensure_started(journal: Journal, start: Start) -> SessionState:
    """Records the start, and tells the parent, unless the session is there already."""

    def drafts() -> list[Draft]:
        if journal.state.session(start.name).started:
            return []
        told = [Draft(SessionSpawned(start.name), start.parent)] if start.parent else []
        # A sub-agent's first request may overtake that of the session which started it.
        lacking = start.parent and start.role == "subagent"
        if lacking and not journal.state.session(start.parent or "").started:
            return [Start(start.parent or "", start.workspace).draft(), start.draft(), *told]
        return [start.draft(), *told]

    with journal.acting_for(start.user):
        journal.catch_up()
        if drafts():
            journal.append(drafts)
        return journal.state.session(start.name)
