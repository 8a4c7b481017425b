"""The agent's own slash commands, and the check for a slip of the finger in any command.

They are not the engine's, because a host with its own loop has its own `/undo` and `/clear`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple

from turnout import InputError, Session
from turnout.agent import undoing
from turnout.agent.agent import Agent
from turnout.agent.progress import Listener
from turnout.agent.threads import off_loop

_NAME = re.compile(r"/[a-z]{2,20}")
_ELSEWHERE = {
    "/resume": "`turnout chat --resume` does that",
    "/context": "see the chat's status line",
}
"""Other agents' commands that no model could carry out, and what does their job here."""


class CommandCall(NamedTuple):
    agent: Agent
    session: Session
    words: str
    listener: Listener | None


class AgentCommand(NamedTuple):
    name: str
    usage: str
    help: str
    action: Callable[[CommandCall], Awaitable[str]]
    changes: bool = True
    """It changes files or the conversation, and so cannot run during a turn."""
    is_slow: bool = False
    """It calls a model, and may be stopped. The others are done whole."""

    async def run(
        self, agent: Agent, session: Session, line: str, listener: Listener | None = None
    ) -> str:
        """Returns what to show."""
        words = line.strip()[len(self.name) :].strip()
        if words and not self.usage:
            raise InputError(f"Usage: {self.name}, with nothing after it.")
        return await self.action(CommandCall(agent, session, words, listener))


async def _diff(call: CommandCall) -> str:
    return await off_loop(undoing.net_diff, call.session)


async def _undo(call: CommandCall) -> str:
    return await off_loop(undoing.undo, call.session)


async def _clear(call: CommandCall) -> str:
    await off_loop(call.session.clear)
    return "Cleared. The model starts afresh; your files and the log are as they were."


async def _compact(call: CommandCall) -> str:
    return await call.agent.compact(call.session, call.words, on_progress=call.listener)


COMMANDS = {
    command.name: command
    for command in (
        AgentCommand("/diff", "", "What the agent has changed in this session", _diff, False),
        AgentCommand("/undo", "", "Take back the last turn's file edits", _undo),
        AgentCommand("/clear", "", "Go on with an empty conversation", _clear),
        AgentCommand(
            "/compact", "[WHAT TO KEEP]", "Sum up the conversation so far", _compact, is_slow=True
        ),
    )
}


def command_in(line: str) -> AgentCommand | None:
    return COMMANDS.get(_first_word(line))


def near_miss(line: str, others: Iterable[str]) -> str | None:
    """A question, if the line begins one slip away from a command of ours or of `others`.

    A hint, if it begins with another agent's command for something that is done otherwise here.
    """
    name, known = _first_word(line), [*others, *COMMANDS]
    if name in known or not _NAME.fullmatch(name) or os.path.lexists(name):
        return None
    if name in _ELSEWHERE:
        return f"There is no {name}: {_ELSEWHERE[name]}. Nothing was sent."
    meant = next((each for each in known if _is_slip(name[1:], each[1:])), None)
    return meant and f"There is no command {name} (did you mean {meant}?). Nothing was sent."


def as_message(line: str) -> str:
    """A backslash before the slash makes a message of what would be a command, or near one."""
    return line[1:] if line.startswith("\\/") else line


def _first_word(line: str) -> str:
    return "".join(line[:100].lower().split()[:1])


def _is_slip(typed: str, name: str) -> bool:
    """A letter added, dropped, changed or swapped. `/post` is another word, and not `/cost`."""
    at = next((i for i, (a, b) in enumerate(zip(typed, name, strict=False)) if a != b), None)
    if at is None:
        return len(typed) - len(name) == 1 or 3 <= len(typed) < len(name)
    typed, name = typed[at:], name[at:]
    swapped = typed[:2] == name[:2][::-1] and typed[2:] == name[2:]
    return swapped or typed[1:] == name or typed == name[1:] or (at > 0 and typed[1:] == name[1:])
