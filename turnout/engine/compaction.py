"""Shortening a conversation: whether it is due, and the one event that makes it so."""

from __future__ import annotations

from typing import NamedTuple

from turnout.engine.call_reports import Callee
from turnout.engine.caller import Caller
from turnout.engine.compaction_plan import CompactionPlan, Cut, plan
from turnout.engine.echoes import Echoes
from turnout.engine.held_turn import HeldTurn, SharedTurn
from turnout.engine.session_start import Start
from turnout.journal.conversation import Conversation, Reader, framed, left_by
from turnout.journal.journal import Journal
from turnout.routing.rules import Rulebook
from turnout.routing.sizes import as_counted_by, compaction_limit, conversation_tokens
from turnout.schemas import arguments
from turnout.schemas.arguments import storable
from turnout.schemas.catalog import Draft
from turnout.schemas.conversation import ConversationCompacted
from turnout.schemas.decision import TurnInputs
from turnout.schemas.errors import InputError, TurnError
from turnout.schemas.messages import Image, Message, Text
from turnout.schemas.policy import provider_of
from turnout.schemas.tokens import message_tokens

_NO_ROOM = 0.95
_MOST_UNDERCOUNT = 3
"""No tokenizer is further than this from the plain estimate."""


class Summariser(NamedTuple):
    """The model that the conversation has to fit, which also writes its summary."""

    model: str
    book: Rulebook
    inputs: TurnInputs
    held: HeldTurn | None
    """Its open turn."""


class Sizes(NamedTuple):
    tokens: int
    """Of the whole prompt, as its model counts."""
    overhead: int = 0
    ratio: float = 1
    """Of that model's count to the plain estimate."""
    is_pressing: bool = False


def due(
    journal: Journal, start: Start, by: Summariser, cause: str | None, overhead: int, coming: int
) -> Compaction | None:
    """Hold the journal. Between turns, only a message that would not fit makes one due."""
    session, models = journal.state.session(start.name), by.book.policy.models
    facts, compact_at = models[by.model], by.book.settings(session.workspace).context.compact_at
    tokens = as_counted_by(facts, conversation_tokens(session, overhead), session, models)
    limit, window, coming = (
        compaction_limit(facts, compact_at),
        facts.input_window,
        facts.scaled(coming),
    )
    overflows = window is not None and tokens + coming > window
    if cause is None:
        is_due = overflows if by.held is None else limit is not None and tokens >= limit
        if not is_due or (window and facts.scaled(overhead) + coming > window):
            return None
        cause = "compact_at" if limit == compact_at and not overflows else "window"
    elif cause == "overflow":  # Whatever the policy says, the real window is smaller than this.
        limit, window = min(limit or tokens, tokens), min(window or tokens, tokens - 1)
    conversation = journal.conversation(start.name)
    ratio = min(max(tokens / max(conversation.tokens + overhead, 1), 1), _MOST_UNDERCOUNT)
    found = plan(
        conversation,
        overhead,
        limit and int(limit / ratio),
        window and int((window - coming) / ratio),
        cause="overflow" if overflows and cause != "user" else cause,
        open_turn=session.turn.id if session.turn else None,
    )
    is_pressing = window is not None and tokens + coming > _NO_ROOM * window
    sizes = Sizes(tokens, overhead, ratio, is_pressing)
    return found and Compaction(journal, start, by, found, cause, sizes)


class Compaction(Caller):
    """One that is planned, and changes nothing until `finish`. Made by `Session.compaction`.

    Report the calls for its summary as a turn's are. They are billed with the role `compaction`.
    """

    def __init__(
        self,
        journal: Journal,
        start: Start,
        by: Summariser,
        planned: CompactionPlan,
        cause: str,
        sizes: Sizes,
    ) -> None:
        start = start._replace(role="compaction")
        billed = SharedTurn(journal, start, None, lambda: None)
        super().__init__(journal, start, billed, by.book, by.model, by.inputs)
        self._plan, self._sizes, self._turn = planned, sizes, by.held
        conversation = journal.conversation(start.name)
        reader = Reader(by.held.turn_id if by.held else None, by.model)
        self._seen = conversation.reshaped_at
        self.cause = cause
        """`window`, `compact_at`, `overflow` or `user`."""
        self.tokens = sizes.tokens
        """The size of the prompt now."""
        self.is_pressing = sizes.is_pressing
        """Without it, there is no room to go on in."""
        self.messages = conversation.messages(journal.unmasked, reader)
        """The conversation as this model has it cached, to ask for the summary after."""
        self.older: list[Message] = []
        """The part to sum up. Empty if leaving out old tool output is enough."""
        self._is_private = False
        if cut := planned.summarising:
            self.older = conversation.messages(journal.unmasked, reader, before=cut.keep_from)
            summary, said = conversation.summary, conversation.said
            seen = [e for e in (summary, *said) if e and e.private and reader.may_see_all_of(e)]
            self._is_private = any(e is summary or e.position < cut.keep_from for e in seen)
            # Written without the private turns in view, the summary can go to any model.
            self.messages = self.older if seen and not self._is_private else self.messages
        self.summary_tokens = planned.summary_tokens
        """A fair length for the summary."""

    def __repr__(self) -> str:
        return f"<Compaction on {self.model}>"

    def finish(self, summary: str | None = None) -> int:
        """Record it, and return the prompt's new size. With no summary, only tool output goes."""
        cut = self._plan.masking if summary is None else self._plan.summarising
        if cut is None:
            return self.tokens
        journal, name = self._journal, self._start.name
        stored = None if summary is None else self._stored(summary)
        drafts: list[Draft] = []

        def while_unchanged(_: int) -> list[Draft]:
            conversation = journal.conversation(name)
            if conversation.reshaped_at != self._seen:
                raise TurnError("the conversation was shortened or erased meanwhile; try again")
            owner = provider_of(self.model) if stored and self._is_private else None
            shape = compacted(conversation, cut, self.cause, self._sizes, stored, owner)
            drafts.append((self._turn or self._held).draft(shape, stored))
            return drafts

        (self._turn or self._held).append_decided(while_unchanged)
        return arguments.instance(drafts[0].payload, "payload", ConversationCompacted).tokens_after

    def _stored(self, summary: str) -> Message:
        """It may go to any model later, so it keeps no secret that this one was sent."""
        if not arguments.text(summary, "summary").strip():
            raise InputError("the summary is empty; pass None to leave out only tool output")
        echoes = Echoes([])
        for message in self.messages:
            echoes.note(message)
        return echoes.hidden(as_summary(summary))

    def _callee(self) -> Callee:
        return super()._callee()._replace(is_for_summary=True)


def as_summary(text: str) -> Message:
    return storable(Message("user", (Text(text.strip()),)))


def compacted(
    conversation: Conversation,
    cut: Cut,
    cause: str,
    sizes: Sizes,
    summary: Message | None = None,
    private_to: str | None = None,
) -> ConversationCompacted:
    left, earlier = left_by(conversation.said, *cut), conversation.summary
    if summary or cause in ("host", "clear"):
        earlier = None
    text = sum(said.tokens for said in (*left, earlier) if said)
    text += message_tokens(framed(summary.text)) if summary else 0
    return ConversationCompacted(
        cause=cause,
        keep_from=cut.keep_from,
        kept=cut.kept,
        mask_before=cut.mask_before,
        summary_at=earlier.position if earlier else 0,
        briefed_at=conversation.latest_briefing.position if conversation.latest_briefing else 0,
        private_to=private_to,
        tokens_before=sizes.tokens,
        tokens_after=int((text + sizes.overhead) * sizes.ratio),
        text_tokens=text,
        has_images=any(isinstance(b, Image) for said in left for b in said.message.blocks()),
    )
