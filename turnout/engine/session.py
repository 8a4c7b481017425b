"""A session: one conversation, whichever process carries it on."""

from __future__ import annotations

from collections.abc import Iterable

from turnout.engine import arguments
from turnout.engine.conversation import conversation, keep_as_typed, recorded, storable
from turnout.engine.deciding import Decider, Request
from turnout.engine.journal import Draft
from turnout.engine.runtime import Runtime
from turnout.engine.skills import find_skills
from turnout.engine.turn import Turn
from turnout.routing.skills import SkillIndex
from turnout.schemas import events as ev
from turnout.schemas.messages import Image, Message


class Session:
    """Made by `Router.session`."""

    def __init__(self, runtime: Runtime, name: str, workspace: str | None) -> None:
        self._runtime, self.id = runtime, name
        journal = runtime.journal
        start = Draft(ev.SessionStarted(), name, None, ev.Place(workspace))
        with journal:
            journal.catch_up()
            if not journal.session(name).started:
                journal.append(
                    runtime.now(), lambda: [] if journal.session(name).started else [start]
                )
            state = journal.session(name)
        self._role = state.role
        self.workspace = state.workspace
        """An absolute path, fixed when the session was created."""
        self._decider = Decider(runtime, name, start, self._matching_skills)
        self._skills: dict[tuple[str, ...] | None, SkillIndex] = {}

    def __repr__(self) -> str:
        return f"<Session {self.id}>"

    @property
    def open_turn(self) -> Turn | None:
        """The turn that this router has open in the session, if any."""
        turns = list(self._runtime.open_turns.values())
        return next((turn for turn in reversed(turns) if turn.session.id == self.id), None)

    def begin_turn(
        self,
        message: str,
        *,
        has_images: bool = False,
        has_tools: bool = False,
        has_system_prompt: bool = False,
        requires_structured_output: bool = False,
        estimated_input_tokens: int | None = None,
        overhead_tokens: int = 0,
        images: Iterable[Image] = (),
        pin: str | None = None,
    ) -> Turn:
        """Choose the model for a user's message, record why, and lock the turn to it.

        The default token estimate is the conversation so far, the message, and `overhead_tokens`
        for the system prompt and tool definitions. `images` are stored with the message;
        `has_images` only says that there are some. `pin` names the one model that may be used.

        Raises `UnknownAlias`, `NoModelAvailable`, or `TurnError` if a turn is still open.
        """
        tokens = estimated_input_tokens
        return self._begin(
            Request(
                arguments.text(message, "message"),
                _pictures(images) if images else (),
                bool(has_images),
                bool(has_tools),
                bool(has_system_prompt),
                bool(requires_structured_output),
                None if tokens is None else arguments.whole(tokens, "estimated_input_tokens"),
                arguments.whole(overhead_tokens, "overhead_tokens"),
                None if pin is None else arguments.text(pin, "pin"),
            )
        )

    def command(self, text: str) -> str | None:
        """Run a slash command and return what to show. None if `text` is just a message."""
        if not arguments.text(text, "a command").lstrip().startswith("/"):
            return None
        from turnout.engine.commands import run

        return run(self._runtime, self.id, text)

    def record(self, message: Message) -> None:
        """Store a message that belongs to no turn: a system prompt, or history from elsewhere."""
        draft = recorded(message, self.id, None)
        [event] = self._runtime.journal.append(self._runtime.now(), lambda: [draft])
        keep_as_typed(self._runtime.as_typed, event, message)

    def messages(self, *, as_typed: bool = False) -> list[Message]:
        """The conversation as stored. `as_typed` unmasks the messages that this router recorded."""
        originals = self._runtime.as_typed if as_typed else {}
        return conversation(self._runtime.journal.store, self.id, originals)

    def _begin(self, request: Request) -> Turn:
        with self._runtime.journal:
            return Turn(self._runtime, self, request, self._decider.begin(request))

    def _matching_skills(self, message: str) -> tuple[str, ...]:
        keeper = self._runtime.keeper
        folders = keeper.book.policy.skills
        if folders not in self._skills:
            found = find_skills(folders, self.workspace, keeper.file.path)
            self._skills[folders] = SkillIndex({skill.name: skill.description for skill in found})
        return self._skills[folders].matching(message)


def _pictures(images: Iterable[Image]) -> tuple[Image, ...]:
    given = arguments.several(images, "images", (Image,))
    stored = storable(Message("user", tuple(given))).content
    return tuple(block for block in stored if isinstance(block, Image))
