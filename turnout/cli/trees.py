"""Worktrees and the sandbox in `ask` and `chat`, and `turnout job diff`, `apply` and `discard`."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Annotated

import typer

from turnout import InputError, Log, Router, Session
from turnout.agent import (
    MergeConflict,
    Sandbox,
    Worktree,
    Worktrees,
    require as require_sandbox,
)
from turnout.cli import output
from turnout.cli.options import Config, Db, Json
from turnout.queries.worktrees import next_commands, tree_records
from turnout.schemas.text import count, well_formed

_ABOUT = "A worktree's id, or its job's or session's."
TreeOrLatest = Annotated[
    str | None, typer.Argument(metavar="[ID]", help=f"{_ABOUT} Default: this checkout's latest.")
]


def diff(name: TreeOrLatest = None, config: Config = None, db: Db = None) -> None:
    """Show what was changed in a worktree, as a patch."""
    with Router.open(config, db, dry_run=True) as router:
        patch = Worktrees(router).diff(name)
    if not patch:
        output.warn("Nothing was changed.", "dim")
    elif sys.stdout.isatty():
        output.write_answer(patch.decode(errors="replace"))
    else:
        sys.stdout.buffer.write(patch)
        sys.stdout.buffer.flush()


def apply(
    name: TreeOrLatest = None, as_json: Json = False, config: Config = None, db: Db = None
) -> None:
    """Merge a worktree into your files, and remove it. A conflict changes nothing."""
    with Router.open(config, db) as router:
        try:
            changes = Worktrees(router).apply(name)
        except MergeConflict as error:
            if as_json:
                output.show_json({"applied": [], "conflicts": error.paths})
            output.warn(well_formed(str(error)), "red")
            output.warn(
                "The worktree is kept. Change those files in either place, and apply again."
            )
            raise typer.Exit(output.FAILED) from None
    lines = (
        f"  {each.kind:8} {f'{each.old_path} → ' * (each.kind == 'renamed')}{each.path}"
        for each in changes
    )
    done = f"Applied to {count(len(changes), 'file')}. Nothing is staged or committed."
    output.report(as_json, {"applied": changes, "conflicts": []}, *map(well_formed, lines), done)


def discard(
    name: Annotated[str, typer.Argument(metavar="ID", help=_ABOUT)],
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    """Remove a worktree, and the work in it."""
    with Router.open(config, db) as router:
        tree = Worktrees(router).discard(name)
    output.report(as_json, tree, f"Discarded {tree.id}.")


def sandbox_for(wanted: bool, network: bool) -> Sandbox | None:
    if network and not wanted:
        raise InputError(
            "--allow-network needs --sandbox. Without that, commands have the network."
        )
    if not wanted:
        return None
    require_sandbox(sandbox := Sandbox(network=network))
    return sandbox


def is_wanted(router: Router, session: Session, asked: bool) -> bool:
    """A session that has had a worktree never goes on in the checkout."""
    return asked or Worktrees(router).of(session.id) is not None


def has_one(db: str | None, session_id: str | None) -> bool:
    if session_id is None:
        return False
    with Log.open(db) as log:
        return any(each.origin for each in tree_records(log, session_id))


def working(router: Router, session: Session, in_tree: bool) -> AbstractContextManager[Session]:
    return Worktrees(router).enter(session, notify=output.warn) if in_tree else nullcontext(session)


@contextmanager
def reported(router: Router, session_id: str) -> Iterator[None]:
    """However the work ends, the last lines say where it is."""
    try:
        yield
    finally:
        if tree := Worktrees(router).of(session_id):
            output.warn(summary(tree), "")


def summary(tree: Worktree) -> str:
    if tree.path:
        return "\n  ".join([f"The work is in {tree.id}, at {tree.path}", *tree.next])
    if tree.state == "unchanged":
        return "No file is changed, so no worktree is kept."
    return f"Its worktree, {tree.id}, {'is gone' if tree.state == 'open' else f'was {tree.state}'}."


def after_forgetting(db: str | None, sessions: list[str]) -> None:
    with Log.open(db) as log:
        for tree in (tree for name in sessions for tree in tree_records(log, name)):
            if tree.is_on_disk:
                output.warn(
                    f"The files of its worktree are still there. To remove them, run "
                    f"`{next_commands(tree.id)[-1]}`, and `git worktree prune` in the checkout."
                )
