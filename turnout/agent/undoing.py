"""What the agent has changed in a session, and taking a turn's share of it back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from turnout import InputError, Session, TurnoutError
from turnout.schemas.edits import Edit, MadeEdit
from turnout.schemas.patches import file_digest, masked_diff, taken_back
from turnout.schemas.paths import is_private, locate
from turnout.schemas.saving import save
from turnout.schemas.text import count

_SHELL = "What shell commands did is not"


class _Restoration(NamedTuple):
    name: str
    real: Path
    now: bytes | None
    then: bytes | None
    new_folders: int


def net_diff(session: Session) -> str:
    """By file. The list of files comes last, where a terminal leaves it in sight."""
    files = _by_file(made for made in session.edits.read() if not made.undone)
    diffs = {name: text for name in sorted(files) if (text := _net(session, name, files[name]))}
    if not diffs:
        return f"The agent has changed no file in this session. {_SHELL} tracked."
    listed = [f"  {name} {tally(text)}" for name, text in diffs.items()]
    summary = "\n".join([f"{count(len(diffs), 'file')} changed. {_SHELL} shown.", *listed])
    return "\n\n".join([*diffs.values(), summary])


def tally(diff: str) -> str:
    """Such as `+3 -1`."""
    lines = diff.split("\n")
    signs = [line[:1] for line in lines if line[:3] not in ("+++", "---") or line[3:4] != " "]
    return f"+{signs.count('+')} -{signs.count('-')}"


def _net(session: Session, name: str, edits: list[Edit]) -> str:
    """The log has no whole file, so the first version is worked out backwards from today's."""
    try:
        now = then = _read(session, name)[1]
    except TurnoutError:
        now = then = None
    if file_digest(now) == edits[0].before:
        return ""
    apart = list(edits)
    with suppress(ValueError):
        while apart and then is not None and not is_private(name):
            then = taken_back(apart[-1], then)
            apart.pop()
    parts = [edit.diff for edit in apart]
    if now is not None and now != then:
        parts.append(masked_diff(then, now, name))
    if apart and apart[-1].after != file_digest(then):
        parts.append(f"({name} was changed by something else too, so the edits are shown apart)")
    return "\n".join(parts)


def undo(session: Session) -> str:
    """Takes back all the edits of the last turn that has any, or none of them."""
    session.edits.require_idle()
    standing = [made for made in session.edits.read() if not made.undone]
    if not standing:
        return f"There is no edit to undo in this session. {_SHELL} tracked."
    turn_id = standing[-1].turn_id
    plan, problems = [], []
    for name, edits in _by_file(made for made in standing if made.turn_id == turn_id).items():
        try:
            plan.append(_restoration(session, name, edits))
        except TurnoutError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(["Nothing was undone.", *problems]))
    _carry_out(session, turn_id, plan)
    done = [f"  {'removed' if each.then is None else 'restored'} {each.name}" for each in plan]
    return "\n".join(["Undid the last turn's edits:", *done, f"{_SHELL} undone."])


def _restoration(session: Session, name: str, edits: list[Edit]) -> _Restoration:
    real, now = _read(session, name)
    then = now
    kept = all(edit.splices is not None for edit in edits)
    # The user may have put it back already, as with `git checkout`.
    if file_digest(now) != edits[0].before or (now is None and not kept):
        for edit in reversed(edits):
            if then is None or file_digest(then) != edit.after:
                raise InputError(f"{name} was changed after the agent's edit, by you or a command.")
            try:
                then = taken_back(edit, then)
            except ValueError:
                raise InputError(
                    f"{name}: the edit replaced a likely secret, which the log does not keep. "
                    "Put that file back yourself, and undo again for the others."
                ) from None
    return _Restoration(name, real, now, then, edits[0].new_folders)


def _carry_out(session: Session, turn_id: str, plan: list[_Restoration]) -> None:
    done: list[_Restoration] = []
    try:
        for each in (each for each in plan if each.then != each.now):
            try:
                _put(each.real, each.then)
            except OSError as error:
                problem = f"{each.name} cannot be written ({error.strerror})."
                raise InputError(f"Nothing was undone.\n{problem}") from None
            done.append(each)
        session.edits.record_undo(turn_id, [each.name for each in plan])
    except BaseException:
        for each in done:
            _put(each.real, each.now)
        raise
    for each in reversed(plan):
        for folder in each.real.parents[: each.new_folders]:
            with suppress(OSError):  # Something else is in it by now.
                folder.rmdir()


def _put(real: Path, data: bytes | None) -> None:
    real.unlink() if data is None else save(real, data)


def _read(session: Session, name: str) -> tuple[Path, bytes | None]:
    if session.workspace is None:
        raise InputError("This session has no workspace.")
    found = locate(name, session.workspace)
    try:
        if found.name != name or (found.real.exists() and not found.real.is_file()):
            raise InputError(f"{name} is no longer a plain file.")
        return found.real, found.real.read_bytes() if found.real.exists() else None
    except OSError as error:
        raise InputError(f"{name} cannot be read ({error.strerror}).") from None


def _by_file(edits: Iterable[MadeEdit]) -> dict[str, list[Edit]]:
    files = defaultdict(list)
    for made in edits:
        files[made.edit.path].append(made.edit)
    return files
