"""A session's worktree from start to end, with each step on record."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from msgspec import Struct

from turnout import InputError, Message, Router, Session, Text
from turnout.adapters.scratch import scratch_folder
from turnout.agent.trees.copies import TreeCopy
from turnout.agent.trees.merging import merge
from turnout.agent.trees.repository import GitCheckout
from turnout.agent.trees.snapshots import FileChange
from turnout.queries.worktrees import TreeRecord, next_commands, tree_around, tree_records
from turnout.schemas import arguments
from turnout.schemas.catalog import Draft
from turnout.schemas.councils import work_session
from turnout.schemas.decoding import announce
from turnout.schemas.delegation import DelegateStarted
from turnout.schemas.edits import Edit
from turnout.schemas.secrets import mask
from turnout.schemas.unattended import Origin, WorktreeClosed, WorktreeOpened

_FATES = {
    "applied": "was applied to the checkout",
    "discarded": "was discarded",
    "unchanged": "had no changes, so it was removed",
    "open": "is not on this machine, or was deleted",
}
_AFRESH = (
    "(The workspace is now a new copy of the user's files. Changes that you made earlier are not "
    "in it. Read a file again before you change it.)"
)


class Worktree(Struct, frozen=True, kw_only=True):
    id: str
    session_id: str
    state: str
    """`open`, `applied`, `discarded` or `unchanged`."""
    path: str | None
    """Null once it is gone."""
    next: list[str]
    """The commands that deal with it."""


class Worktrees:
    """A `name` is a worktree's id or the start of it, or the id of its session or its job.

    With no name, it is the user's latest in the checkout around the current folder.
    """

    def __init__(self, router: Router) -> None:
        self._router = arguments.instance(router, "router", Router)

    @contextmanager
    def enter(
        self, session: Session, *, notify: Callable[[str], object] = announce
    ) -> Iterator[Session]:
        """Gives the same session, with its tools in its worktree, which is made if need be.

        No one else can use the tree meanwhile. If it has no changes at the end, it is removed.
        """
        with opened(self._router, arguments.instance(session, "session", Session), notify) as copy:
            try:
                copy.work_in(workspace := _workspace(copy, session))
                yield self._router.jobs.working_in(session, workspace)
            finally:
                if copy.is_whole:
                    copy.follow(_edited(self._router, session.id))
                    if len(set(copy.span())) == 1:
                        _close(self._router, copy, "unchanged")

    def of(self, session_id: str) -> Worktree | None:
        """The one that a session has, or had last."""
        record = _latest(self._router, arguments.text(session_id, "session_id"))
        return _shown(record) if record else None

    def get(self, name: str | None = None) -> Worktree:
        """One that has work in it. Raises if it is gone, or its writer is still running."""
        with self._whole(name) as copy:
            copy.span()  # Brings the store's index up to date, for a council's `git diff`.
            return _shown(copy.record)

    def diff(self, name: str | None = None) -> bytes:
        """What the writer changed, as a patch for `git apply`."""
        with self._whole(name) as copy, scratch_folder() as scratch:
            copy.store.save_patch(*copy.span(), scratch / "patch")
            return (scratch / "patch").read_bytes()

    def apply(self, name: str | None = None) -> list[FileChange]:
        """Merge it into the checkout's files, and remove it. Raises `MergeConflict`."""
        with self._whole(name) as copy:
            origin, tree = copy.record.origin, copy.record.id
            if origin is None or not os.path.isdir(origin.checkout):
                why = f"{origin.checkout} is gone" if origin else "its session was forgotten"
                raise InputError(
                    f"{tree} has no checkout to go to, because {why}. From the top of one, run: "
                    f"turnout job diff {tree} | git apply"
                )
            changes = merge(copy.store, *copy.span(), Path(origin.checkout))
            _close(self._router, copy, "applied")
            return changes

    def discard(self, name: str) -> Worktree:
        with self._held(arguments.text(name, "name")) as copy:
            if copy.record.state != "open" and not copy.record.is_on_disk:
                raise InputError(f"{copy.record.id} {_fate(copy.record)}.")
            _close(self._router, copy, "discarded")
            return _shown(copy.record)

    @contextmanager
    def _held(self, name: str | None) -> Iterator[TreeCopy]:
        with TreeCopy(record := self._find(name)).held():
            yield TreeCopy(self._find(record.id))

    @contextmanager
    def _whole(self, name: str | None) -> Iterator[TreeCopy]:
        with self._held(name) as copy:
            if not copy.is_whole:
                raise InputError(f"{copy.record.id} {_fate(copy.record)}.")
            # Again, since its writer may have been killed.
            copy.follow(_edited(self._router, copy.record.session_id))
            yield copy

    def _find(self, name: str | None) -> TreeRecord:
        records = tree_records(self._router.log)
        if name is None:
            here = Path(os.path.realpath("."))
            for each in (each for each in records if each.state == "open" and each.is_on_disk):
                places = (each.top, *([each.origin.checkout] if each.origin else ()))
                if any(map(here.is_relative_to, places)):
                    return each
            raise InputError("This checkout has no worktree. `turnout doctor` lists any others.")
        owners = {arguments.text(name, "name")}
        for job in self._router.log.events("council.started", content=False):
            if job.payload.plan.work and (job.session_id or "").startswith(name):
                owners.add(work_session(job.session_id or "", job.payload.plan))
        found = [each for each in records if each.session_id in owners]
        found = found or [each for each in records if name and each.id.startswith(name)]
        if len({each.session_id for each in found}) != 1 or not name:
            problem = "More than one worktree fits" if found and name else "There is no worktree"
            raise InputError(f'{problem} "{name:.60}". `turnout doctor` lists those that are left.')
        return found[0]


def source_of(workspace: str | None) -> GitCheckout:
    """Raises if no worktree can be made from there."""
    if workspace and (top := tree_around(workspace)):
        raise InputError(f"This is in {top.name}, a worktree already. Run it from your checkout.")
    source = GitCheckout.around(workspace, "A worktree")
    if not source.commit():
        raise InputError(f"A worktree starts from a commit, and {source.top} has none yet.")
    if any(mask(path) != path for path in map(str, source)):
        raise InputError("The repository's path looks like a secret, so the log cannot keep it.")
    return source


def repository_of(router: Router, workspace: str | None, purpose: str) -> GitCheckout:
    if not (workspace and (top := tree_around(workspace))):
        return GitCheckout.around(workspace, purpose)
    for record in tree_records(router.log):
        if record.id == top.name and (found := TreeCopy(record).repository):
            return found
    raise InputError(f"{purpose} cannot run in {top.name}, which this log does not know.")


@contextmanager
def opened(router: Router, session: Session, notify: Callable[[str], object]) -> Iterator[TreeCopy]:
    known = _latest(router, session.id)
    name = known.id if known else f"tree-{router.jobs.new_id()[-10:]}"
    with TreeCopy(known or TreeRecord(name, session.id, None)).held():
        known = _latest(router, session.id)
        if known and (copy := TreeCopy(known)).is_whole:
            yield copy
            return
        source = source_of(session.workspace)
        origin = Origin(str(source.top), str(source.shared))
        if known and known.state != "unchanged":
            notify(f"{name} {_fate(known)}. The session goes on in a new copy of the checkout.")
        if known and known.state in ("open", "discarded"):
            session.record(Message("user", (Text(_AFRESH),)))
        copy = TreeCopy(TreeRecord(name, session.id, origin))
        copy.remove()
        # On record first, so that whatever a kill leaves can be found.
        router.jobs.append(lambda: [Draft(WorktreeOpened(name), session.id, None, origin)])
        try:
            copy.make(source, router.log.name)
        except BaseException:
            _close(router, copy, "unchanged")
            raise
        try:
            yield copy
        finally:
            copy.mend_link()


def _latest(router: Router, session_id: str) -> TreeRecord | None:
    """A session that was forgotten begins afresh, so it has none."""
    records = tree_records(router.log, session_id)
    return records[0] if records and records[0].origin else None


def _edited(router: Router, session_id: str) -> Iterator[str]:
    """By the file tools, a worker's too."""
    for event in router.log.events(("file.edited", "delegate.started"), session=session_id):
        if isinstance(event.payload, DelegateStarted):
            yield from _edited(router, event.payload.worker_session_id)
        elif isinstance(event.content, Edit):
            yield event.content.path


def _workspace(copy: TreeCopy, session: Session) -> str:
    assert copy.record.origin
    if session.workspace is None:
        raise InputError("A worktree needs a session with a workspace.")
    inside = os.path.relpath(os.path.realpath(session.workspace), copy.record.origin.checkout)
    folder = Path(os.path.realpath(copy.top / inside))
    if not folder.is_relative_to(copy.top) or folder.is_file():
        raise InputError(f"{inside} is no longer a folder in {copy.record.id}.")
    folder.mkdir(parents=True, exist_ok=True)
    return str(folder)


def _close(router: Router, copy: TreeCopy, how: str) -> None:
    record = copy.record
    if record.state == "open":
        router.jobs.append(lambda: [Draft(WorktreeClosed(record.id, how), record.session_id)])
        record.state = how
    copy.remove()


def _fate(record: TreeRecord) -> str:
    if record.state == "open" and record.top.exists():
        return "was cut short while it was being made"
    return _FATES.get(record.state, "is closed")


def _shown(record: TreeRecord) -> Worktree:
    is_there = record.state == "open" and record.is_on_disk
    return Worktree(
        id=record.id,
        session_id=record.session_id,
        state=record.state,
        path=str(record.top) if is_there else None,
        next=next_commands(record.id) if is_there else [],
    )
