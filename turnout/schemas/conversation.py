"""Events that change what a model is sent. They erase nothing: the log keeps every message."""

from __future__ import annotations

from turnout.schemas.catalog import Payload, event
from turnout.schemas.messages import Message


@event("conversation.briefed", Message)
class ConversationBriefed(Payload, frozen=True):
    """The standing part of the system prompt, such as a project's instructions, as it now is."""

    tokens: int = 0
    """Of the note that tells the model of a change. The prompt takes it at the next compaction."""


@event("conversation.compacted", Message)
class ConversationCompacted(Payload, frozen=True, kw_only=True):
    """The conversation was shortened. The content, if any, is a summary of what is left out.

    It says all that is sent from here on, so a reader need not go further back than it points.
    """

    cause: str
    """`window`, `compact_at`, `overflow`, `user`, `host` or `clear`."""
    keep_from: int
    """Messages before this position are left out."""
    kept: tuple[int, ...] = ()
    """The positions of those that stay all the same: the user's, and system prompts."""
    mask_before: int = 0
    """Tool output before this position is left out."""
    summary_at: int = 0
    """The position of an earlier compaction whose summary still stands."""
    briefed_at: int = 0
    private_to: str | None = None
    """The one provider that may be sent the summary."""
    tokens_before: int
    tokens_after: int
    """Estimates of the whole prompt."""
    text_tokens: int
    """Our plain estimate of the messages that are left."""
    has_images: bool = False
