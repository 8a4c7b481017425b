"""A session's conversation, as a host reads and reshapes it."""

from __future__ import annotations

from collections.abc import Iterable

from msgspec.structs import replace

from turnout.engine.compaction import Sizes, as_summary, compacted
from turnout.engine.compaction_plan import keeping_last
from turnout.engine.hot_reload import LivePolicy
from turnout.engine.messages import recorded
from turnout.engine.session_start import Start
from turnout.journal.conversation import Spoken
from turnout.journal.journal import Journal
from turnout.routing.sizes import conversation_tokens
from turnout.schemas import arguments
from turnout.schemas.arguments import storable
from turnout.schemas.catalog import Draft
from turnout.schemas.conversation import ConversationBriefed
from turnout.schemas.errors import TurnError
from turnout.schemas.messages import Message, Text
from turnout.schemas.tokens import message_tokens


class SessionHistory:
    """The part of a `Session` that needs no turn."""

    def __init__(self, start: Start, journal: Journal, policy: LivePolicy) -> None:
        self._start, self._journal, self._policy = start, journal, policy
        self.id = start.name

    def record(self, message: Message) -> None:
        """Store a message that belongs to no turn: a system prompt, or history from elsewhere."""
        draft = recorded(message, self.id, None, self._policy.book)
        with self._journal.acting_for(self._start.user):
            self._journal.append(lambda: [draft])

    def briefing(self, parts: Iterable[str] | None = None) -> str:
        """The text for the system prompt, the same on every turn and in every process.

        `parts` are what it should now say, each known by its first line. A change would cost the
        whole cache, so until the next compaction it is told in a note within the conversation.
        """
        journal = self._journal
        given = arguments.several(parts or (), "parts", (str,))
        typed = Message("system", tuple(Text(arguments.text(part, "a part")) for part in given))

        def drafts() -> list[Draft]:
            conversation = journal.conversation(self.id)
            known = conversation.latest_briefing
            # The usual case, and masking is not free.
            if "\n\n".join(given) == self._as_typed(known):
                return []
            stored = storable(typed)
            if known and known.message == stored:
                return []
            note = conversation.note_of(stored)
            briefed = ConversationBriefed(message_tokens(note) if note else 0)
            return [Draft(briefed, self.id, None, stored, None if stored == typed else typed)]

        with journal.acting_for(self._start.user):
            journal.catch_up()
            if parts is not None and drafts():
                journal.append(drafts)
            return self._as_typed(journal.conversation(self.id).briefing)

    def _as_typed(self, said: Spoken | None) -> str:
        blocks = (self._journal.unmasked.get(said.event_id) or said.message).content if said else ()
        return "\n\n".join(block.text for block in blocks if isinstance(block, Text))

    def compacted(
        self, summary: str = "", *, keep_last: int = 0, tokens: int | None = None
    ) -> None:
        """Record that the host has shortened the conversation, so that size estimates fall.

        From now on it is the summary and the last `keep_last` messages. A host that stores no
        messages gives `tokens`, the size of the prompt that is left.
        """
        stored = as_summary(summary) if arguments.text(summary, "summary").strip() else None
        size = None if tokens is None else arguments.whole(tokens, "tokens")
        self._shorten("host", stored, arguments.whole(keep_last, "keep_last"), size)

    def clear(self) -> None:
        """Go on with an empty conversation. The log, the sticky model and the spend stay."""
        self._shorten("clear", None, 0, None)

    def _shorten(self, cause: str, summary: Message | None, keep: int, tokens: int | None) -> None:
        journal = self._journal

        def drafts() -> list[Draft]:
            session, conversation = journal.state.session(self.id), journal.conversation(self.id)
            turn = journal.running_turn(self.id)
            if turn and cause == "clear":
                raise TurnError("a turn is still running; let it end, or cancel it, first")
            cut = keeping_last(conversation, keep, turn.id if turn else None)
            # The host may have shown the summary's writer a private turn.
            owner = next(iter(session.private_turns), None) if summary else None
            sizes = Sizes(conversation_tokens(session))
            shape = compacted(conversation, cut, cause, sizes, summary, owner)
            if tokens is not None:
                text = min(shape.text_tokens, tokens)
                shape = replace(shape, tokens_after=tokens, text_tokens=text)
            return [Draft(shape, self.id, None, summary)]

        with journal.acting_for(self._start.user):
            journal.append(drafts)
