"""What the agent knows beyond the conversation: the workspace's memory, and skills."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from turnout import InputError, Session
from turnout.agent.tools.files import MEMORY, change, encoding_note, replaced
from turnout.agent.tools.instructions import Instructions
from turnout.agent.tools.tool import ToolContext, ToolError
from turnout.schemas.decoding import Decoded, announce, decode
from turnout.schemas.errors import did_you_mean
from turnout.schemas.paths import locate

_MOST_BYTES = 1 << 20
_MOST_MEMORY_CHARACTERS = 16_000


def briefing(session: Session, notify: Callable[[str], None] = announce) -> list[str]:
    """The system prompt's parts about the workspace. Each one's first line says what it is."""
    if session.workspace is None:
        return []
    parts = [
        f"You are a coding agent working in {session.workspace}. Paths are relative to it. Look at "
        "the files before you answer about them, change only what was asked, and answer briefly."
    ]
    instructions = Instructions(session.workspace)
    for notice in instructions.notices:
        notify(notice)
    for name, text in instructions.files.items():
        parts.append(f"The project's instructions, from {name}:\n{text}")
    if skills := session.skills():
        listed = (f"- {skill.name}: {' '.join(skill.description.split()):.300}" for skill in skills)
        parts.append("\n".join(["Skills, which load_skill opens:", *listed]))
    if notes := _notes(session.workspace, notify):
        parts.append(f"Notes kept from earlier sessions:\n{notes[:_MOST_MEMORY_CHARACTERS]}")
    return parts


def _notes(workspace: str, notify: Callable[[str], None]) -> str:
    with suppress(InputError, OSError):
        found = locate(MEMORY, workspace)
        if not found.private and found.real.is_file() and (decoded := _read(found.real)):
            if decoded.encoding.notice:
                notify(f"{MEMORY}: {decoded.encoding.notice}")
            return decoded.text
    return ""


def _read(path: Path) -> Decoded | None:
    with path.open("rb") as file:
        return decode(file.read(_MOST_BYTES))


def load_skill(context: ToolContext, name: str) -> str:
    """Read a skill's instructions."""
    skills = {skill.name: skill for skill in context.turn.session.skills()}
    if name not in skills:
        raise ToolError(f'There is no skill "{name}"{did_you_mean(name, skills)}.')
    if (decoded := _read(skills[name].path)) is None:
        raise ToolError(f'The skill "{name}" is not text.')
    return decoded.text + encoding_note(decoded)


async def memory_add(context: ToolContext, note: str) -> str:
    """Keep a short, lasting fact about this workspace for later sessions."""
    return await change(
        context, MEMORY, lambda text: f"{text.rstrip()}\n- {note.strip()}\n".lstrip()
    )


async def memory_replace(context: ToolContext, old: str, new: str) -> str:
    """Correct or remove a kept note."""
    return await change(context, MEMORY, lambda text: replaced(text, old, new))
