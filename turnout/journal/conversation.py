"""A session's messages: the fold of what was said, and of the compactions that shortened it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from turnout.events.query import Query
from turnout.events.store import Store
from turnout.journal.unmasked import Unmasked
from turnout.routing.session import UNANSWERED
from turnout.schemas import events as ev
from turnout.schemas.catalog import Event, names
from turnout.schemas.conversation import ConversationBriefed, ConversationCompacted
from turnout.schemas.decision import Escalation, RouteDecided
from turnout.schemas.messages import REFUSED, Block, Message, Text, ToolResult
from turnout.schemas.policy import provider_of
from turnout.schemas.tokens import message_tokens

_OF_TURNS = (RouteDecided, ev.TurnStarted, ev.TurnFailed, ev.TurnCancelled, ev.MessageRecorded)
_SPOKEN = Query(types=names(*_OF_TURNS))
_SHAPING = Query(
    types=names(*_OF_TURNS, ConversationBriefed, ConversationCompacted, ev.SessionForgotten)
)
_STARTS = Query(types=names(ev.TurnStarted))
_SHORT_OUTPUT = 50
"""Tokens. Leaving out less than this would save next to nothing."""


def _told(text: str) -> Message:
    return Message("user", (Text(text),))


_WITHHELD = _told("(An exchange with another model is left out here.)")
_EARLIER = _told(
    "(This conversation has been shortened. First come the user's messages, word for word and "
    "without the replies. Their instructions still hold.)"
)
_SUMMARY = "(A summary of the conversation so far, in place of the replies and tool calls.)"


class Reader(NamedTuple):
    """The model that will be sent the conversation, and its turn."""

    turn_id: str | None
    model: str

    def may_see_all_of(self, said: Spoken) -> bool:
        if said.only_for is None or said.only_for == provider_of(self.model):
            return True
        return self.turn_id is not None and said.turn_id == self.turn_id


class Spoken(Struct, frozen=True, gc=False):
    position: int
    event_id: str
    message: Message
    """As stored."""
    tokens: int
    turn_id: str | None = None
    opens_turn: bool = False
    only_for: str | None = None
    """A local or private turn's provider. No other is sent its secrets."""
    private: bool = False
    is_attached: bool = False
    is_note: bool = False
    """It tells of a changed briefing."""


class Conversation:
    """A message that found no model, or whose turn was given up with no answer, is left out."""

    def __init__(self, *, keeps_undone: bool = False) -> None:
        self.position, self._keeps_undone = 0, keeps_undone
        self._empty(0)

    def _empty(self, position: int) -> None:
        self.said: list[Spoken] = []
        self.summary: Spoken | None = None
        self.briefing: Spoken | None = None
        """The one in the system prompt."""
        self.latest_briefing: Spoken | None = None
        self.compacted: ConversationCompacted | None = None
        self.reshaped_at = position
        """The position of the last compaction or erasure."""
        self._decided: Event | None = None
        self._guarded: dict[str | None, ev.TurnStarted] = {}

    @property
    def tokens(self) -> int:
        return sum(said.tokens for said in (*self.said, self.summary) if said)

    def catch_up(self, store: Store, session: str, compacted_at: int, upto: int) -> None:
        """A first reading starts from the last compaction."""
        if not self.position and compacted_at and (last := store.at(compacted_at, _SHAPING)):
            self._read_what_it_kept(store, session, last.payload)
        if upto > self.position:
            for event in store.read(_SHAPING, after=self.position, upto=upto, session=session):
                self.apply(event)
            self.position = upto

    def _read_what_it_kept(self, store: Store, session: str, shape: ConversationCompacted) -> None:
        def guard(before: int) -> None:
            if started := store.last(_STARTS, upto=before, session=session):
                self._guard(started)

        older = {*shape.kept, shape.summary_at, shape.briefed_at}
        for at in sorted(at for at in older if 0 < at < shape.keep_from):
            # A user's message is in its decision, and the turn's start comes next.
            for event in store.read(_SHAPING, after=at - 1, upto=at + 1, session=session):
                if event.position == at and isinstance(event.payload, ev.MessageRecorded):
                    guard(at)
                if event.position == at or isinstance(event.payload, ev.TurnStarted):
                    self.apply(event)
        self.position = shape.keep_from - 1
        guard(self.position)

    def _guard(self, started: Event) -> None:
        if started.payload.local or started.payload.private:
            self._guarded[started.turn_id] = started.payload

    def apply(self, event: Event) -> None:
        self.position = event.position
        match payload := event.payload:
            case RouteDecided():
                self._decided = event
            case ev.TurnStarted():
                self._guard(event)
                if payload.retry_of and self._decided:
                    self._drop_undone(self._decided.payload.inputs.escalation)
                if self._decided and (text := self._decided.content):
                    asked = Message("user", (Text(text.message), *text.images))
                    self._add(self._decided, asked, message_tokens(asked), opens_turn=True)
            case ev.MessageRecorded() if isinstance(event.content, Message):
                self._add(event, event.content, payload.tokens, is_attached=payload.attached)
            case ev.TurnFailed() | ev.TurnCancelled() if payload in UNANSWERED and self.said:
                self._take_back(event.turn_id)
            case ConversationBriefed() if event.content:
                self._brief(event)
            case ConversationCompacted():
                self._compact(event, payload)
            case ev.SessionForgotten():
                self._empty(event.position)

    def _add(self, event: Event, message: Message, tokens: int, **kind: bool) -> None:
        said = Spoken(event.position, event.id, message, tokens, event.turn_id)
        if turn := self._guarded.get(event.turn_id):
            said = replace(said, only_for=provider_of(turn.model), private=turn.private)
        self.said.append(replace(said, **kind))

    def _drop_undone(self, escalation: Escalation | None) -> None:
        """The next model would believe in edits that are gone, and pay to read them."""
        if escalation and not self._keeps_undone:
            self.said = [said for said in self.said if said.turn_id != escalation.from_turn]

    def _take_back(self, turn_id: str | None) -> None:
        *_, last = asked = self.said[-2 if self.said[-1].is_attached else -1 :]
        is_summed_up = self.compacted and asked[0].position < self.compacted.keep_from
        if asked[0].opens_turn and last.turn_id == turn_id and not is_summed_up:
            del self.said[-len(asked) :]

    def note_of(self, briefing: Message) -> Message | None:
        """What tells a model of this briefing, unless it can go straight in the system prompt."""
        known = self.latest_briefing
        if known is None or not self.said or self.said[-1].position < self.reshaped_at:
            return None
        old, new = _titled(known.message), _titled(briefing)
        changed = [text for title, text in new.items() if old.get(title) != text]
        gone = [f"No longer in force: {title}" for title in old if title not in new]
        heading = "(These parts of your system prompt have changed, and now read as follows.)"
        return _told("\n\n".join([heading, *changed, *gone]))

    def _brief(self, event: Event) -> None:
        note = self.note_of(event.content) if event.payload.tokens else None
        self.latest_briefing = Spoken(event.position, event.id, event.content, 0)
        if note is None:
            self.briefing = self.latest_briefing
        else:
            self.said.append(Spoken(event.position, "", note, event.payload.tokens, is_note=True))

    def _compact(self, event: Event, shape: ConversationCompacted) -> None:
        self.said = left_by(self.said, shape.keep_from, shape.kept, shape.mask_before)
        self.compacted, self.reshaped_at = shape, event.position
        self.briefing = self.latest_briefing
        if event.content:
            summary, owner = framed(event.content.text), shape.private_to
            size = message_tokens(summary)
            self.summary = Spoken(
                event.position, "", summary, size, None, False, owner, bool(owner)
            )
        elif not shape.summary_at:
            self.summary = None

    def messages(
        self, unmasked: Unmasked | None = None, reader: Reader | None = None, *, before: int = 0
    ) -> list[Message]:
        """A `reader` does not get another provider's private turns, or secrets in its local ones.

        With `before`, only those before that position.
        """
        found = []
        for said in self._in_order(before or self.position + 1):
            if reader and not reader.may_see_all_of(said):
                if not said.private or said.opens_turn or said is self.summary:
                    found.append(_WITHHELD if said.private else said.message)
                continue
            found.append((unmasked and unmasked.get(said.event_id)) or said.message)
        return found

    def _in_order(self, before: int) -> Iterator[Spoken]:
        start = self.compacted.keep_from if self.compacted and self.summary else 0
        kept = [said for said in self.said if said.position < start]
        if any(said.message.role == "user" for said in kept):
            yield Spoken(0, "", _EARLIER, 0)
        yield from kept
        if self.summary:
            yield self.summary
        yield from (said for said in self.said if start <= said.position < before)


def whole_conversation(store: Store, session: str) -> list[Message]:
    """As stored, whatever has been compacted."""
    conversation = Conversation(keeps_undone=True)
    for event in store.read(_SPOKEN, session=session):
        conversation.apply(event)
    return conversation.messages()


def framed(summary: str) -> Message:
    return _told(f"{_SUMMARY}\n\n{summary}")


def left_by(
    said: list[Spoken], keep_from: int, kept: tuple[int, ...], mask_before: int
) -> list[Spoken]:
    """What a compaction leaves, apart from its summary."""
    wanted = set(kept)
    left = (each for each in said if each.position >= keep_from or each.position in wanted)
    return [_shortened(each, mask_before) for each in left if not each.is_note]


def _shortened(said: Spoken, mask_before: int) -> Spoken:
    message = said.message
    if message.native and not message.native.get(REFUSED):
        # An agent CLI's own session still has everything, so it is not resumed.
        return replace(said, message=replace(message, native=None), event_id="")
    if said.position >= mask_before:
        return said
    masked = replace(message, content=tuple(map(_masked, message.content)))
    if masked == message:
        return said
    return replace(said, message=masked, tokens=message_tokens(masked), event_id="")


def _masked(block: Block) -> Block:
    if not isinstance(block, ToolResult):
        return block
    if (size := message_tokens(Message("tool", (block,)))) <= _SHORT_OUTPUT:
        return block
    gone = Text(f"({size:,} tokens of output are left out to save room.)")
    return replace(block, content=(gone,))


def _titled(briefing: Message) -> dict[str, str]:
    parts = (block.text for block in briefing.content if isinstance(block, Text))
    return {part.partition("\n")[0][:200]: part for part in parts}
