"""Keeps the policy in force: hot reload, last known good, and the record of both."""

from __future__ import annotations

import os
from importlib.metadata import version

from turnout.engine import snapshots
from turnout.engine.identity import digest, machine
from turnout.engine.journal import Draft, Journal
from turnout.engine.policy.file import PolicyFile, Signature
from turnout.events.codec import encode
from turnout.routing.rules import Rulebook
from turnout.schemas.catalog import DAY, moment
from turnout.schemas.errors import PolicyError
from turnout.schemas.events import PolicyInvalid, PolicyLoaded
from turnout.schemas.policy import Policy


def rulebook(text: str, policy: Policy) -> Rulebook:
    return Rulebook(policy, digest(text, encode(policy)))


class PolicyKeeper:
    """Call it with the journal held."""

    book: Rulebook

    def __init__(self, file: PolicyFile, journal: Journal, now: int) -> None:
        self.file, self._journal = file, journal
        self.errors: tuple[str, ...] = ()
        """Why the file as it stands is not in force."""
        self._source = f"{journal.user}@{machine()}:{file.path or 'built-in'}"
        self._signature: Signature | None = None
        self._data: bytes | None = None
        self._opened = False
        self.refresh(now)

    def refresh(self, now: int, *, force: bool = False) -> None:
        signature = self.file.signature()
        if signature is not None and signature == self._signature and not force:
            return
        data = None
        try:
            data = self.file.read()
            if data != self._data or force:
                self._adopt(self.file.text(data), now, force)
        except PolicyError as error:
            self._keep_last_good(error, now)
        self._signature, self._data, self._opened = signature, data, True

    def _adopt(self, text: str, now: int, force: bool) -> None:
        journal = self._journal
        book = rulebook(text, self._resolve(text, now, force))

        def record() -> list[Draft]:
            known = journal.world.sources.get(self._source)
            if known and known.revision == book.revision and not known.errors:
                return []
            return [Draft(PolicyLoaded(self._source, book.revision, text, book.policy))]

        journal.catch_up()
        if record():
            journal.append(now, record)
        self.book, self.errors = book, ()

    def _resolve(self, text: str, now: int, force: bool) -> Policy:
        """The day's first start parses the file. Later ones skip importing the parser."""
        stamp = digest(text, now // DAY, version("genai-prices"), os.path.expanduser("~"), size=16)
        name = f"policy/{digest(self._source)}"
        saved = snapshots.load(self._journal.store, name, tuple[str, Policy], 0)
        if saved and saved[1][0] == stamp and not force:
            return saved[1][1]
        policy = self.file.parse(text, moment(now).date()).policy
        self._journal.cache(name, (stamp, policy))
        return policy

    def _keep_last_good(self, error: PolicyError, now: int) -> None:
        journal, errors = self._journal, tuple(map(str, error.problems))
        journal.catch_up()
        good = journal.world.sources.get(self._source)
        if good is None:
            raise error
        # Another process may have seen a good version that this one never did.
        if not self._opened or good.revision != self.book.revision:
            [event] = journal.store.read(after=good.position - 1, upto=good.position)
            self.book = Rulebook(event.payload.policy, good.revision)

        def record() -> list[Draft]:
            known = journal.world.sources[self._source].errors == errors
            return [] if known else [Draft(PolicyInvalid(self._source, errors))]

        if record():
            journal.append(now, record)
        self.errors = errors
