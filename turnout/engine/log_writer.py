"""The changes to a log that need no policy, and so still work while the policy file is broken."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

from turnout.engine import feedback
from turnout.events.store import open_existing_log, open_log
from turnout.events.transfer import Imported, import_lines
from turnout.formats.data_files import filled, lines
from turnout.journal.erasing import Forgotten, erase
from turnout.journal.journal import Journal
from turnout.journal.writers import user_name
from turnout.queries.sessions import existing
from turnout.queries.undone import patches_of
from turnout.schemas import arguments
from turnout.schemas.arguments import StrPath
from turnout.schemas.errors import InputError


class LogWriter:
    """Made by `LogWriter.open`, and a context manager."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    @classmethod
    def open(
        cls,
        db: StrPath | None = None,
        *,
        env: Mapping[str, str] | None = None,
        create: bool = False,
    ) -> Self:
        """`db` and `env` are as for `Router.open`. Only with `create` is a missing log made."""
        env = arguments.environment(env)
        user = user_name(env)
        return cls(Journal(open_log(db, env) if create else open_existing_log(db, env), user))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def rate(
        self, turn_id: str | None, score: float, *, session: str | None = None
    ) -> feedback.Rated:
        """Score a turn's answer, from 0 to 1. With no turn, the last that you typed."""
        return feedback.rate(self._journal, score, turn_id, session)

    def forget(self, session_id: str) -> Forgotten:
        """Erase the text of a session and of its children."""
        return forget(self._journal, session_id)

    def restore(self, export: StrPath) -> Imported:
        """Fill an empty log from an export, or continue one that it begins with. `-` is stdin."""
        journal, name = self._journal, arguments.path(export, "export")
        if not journal.store.exists:
            raise InputError(f"There is no log at {journal.store.name}; open it with create=True.")
        with journal:
            done = import_lines(
                journal.store, filled(lines(name)), "stdin" if name == "-" else name
            )
            journal.catch_up()
            _ = journal.state.world  # Folded now, and saved below, so that no turn waits for it.
        journal.save_caches()
        return done

    def close(self) -> None:
        self._journal.close()


def forget(journal: Journal, session_id: str) -> Forgotten:
    with journal:
        journal.catch_up()
        existing(journal.state, session_id)
    erased, _ = forgotten = erase(journal, session_id)
    for patch in (path for name in erased for path in patches_of(name)):
        patch.unlink(missing_ok=True)
    return forgotten
