"""Where to cut a conversation.

Each change to a prompt's past costs its cache, so a step has to be large: what is left should be
well under half the limit. Old tool output goes first, since that takes no model call.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from turnout.journal.conversation import Conversation, Spoken, left_by
from turnout.schemas.messages import ToolResult

_RECENT, _INSTRUCTIONS, _SUMMARY, _AFTER_MASKING = 0.1, 0.2, 0.06, 0.4
"""Shares of the limit."""
_MOST_RECENT, _MOST_INSTRUCTIONS, _MOST_SUMMARY, _LEAST_SUMMARY = 20_000, 20_000, 3000, 200
_MOST_MESSAGES_KEPT = 200
_WORTHWHILE = 0.25
"""The least share of the prompt that is worth a cold cache, while the prompt still fits."""
_STANDING = re.compile(r"\b(?:always|never|must|don.?t|do not|remember|from now on)\b", re.I)


class Cut(NamedTuple):
    """As in `ConversationCompacted`."""

    keep_from: int
    kept: tuple[int, ...]
    mask_before: int


class CompactionPlan(NamedTuple):
    masking: Cut | None
    """With no summary. None if it would free nothing."""
    summarising: Cut | None
    """None when masking is enough, or nothing is old enough to sum up."""
    summary_tokens: int


def plan(
    conversation: Conversation,
    overhead: int,
    limit: int | None,
    window: int | None,
    *,
    cause: str,
    open_turn: str | None,
) -> CompactionPlan | None:
    """Sizes are plain estimates. A user who asks gets a summary, and an overflow takes any gain.

    The last step's tool output, which the model has yet to read, goes only to fit the `window`.
    """
    said, floor = conversation.said, _last_cut(conversation)
    if not (cuts := [at for at in _cuts(said) if said[at].position >= floor.keep_from]):
        return None
    size, limit = overhead + conversation.tokens, limit or 10**9
    recent = _recent(said, cuts, min(_RECENT * min(limit, size), _MOST_RECENT))
    start = said[recent].position
    kept = _instructions(said, recent, min(_INSTRUCTIONS * limit, _MOST_INSTRUCTIONS), open_turn)
    room = int(min(max(_SUMMARY * min(limit, size), _LEAST_SUMMARY), _MOST_SUMMARY))
    too_long = (
        window is not None and overhead + _size(left_by(said, start, kept, 0)) + room > window
    )
    mask_before = max(said[-1].position + 1 if too_long else start, floor.mask_before)
    masking, summarising = floor._replace(mask_before=mask_before), Cut(start, kept, mask_before)
    masked = size - _size(said) + _size(left_by(said, *masking))
    summed_up = overhead + room + _size(left_by(said, *summarising))
    least = 1 if cause in ("user", "overflow") else _WORTHWHILE * size
    frees = size - masked >= least
    enough = frees and cause != "user" and masked <= max(_AFTER_MASKING * limit, summed_up)
    has_old = any(each.position not in kept and not each.is_note for each in said[:recent])
    summarises = has_old and not enough and (cause == "user" or size - summed_up >= least)
    if not (frees or summarises):
        return None
    return CompactionPlan(
        masking if masked < size else None, summarising if summarises else None, room
    )


def keeping_last(conversation: Conversation, messages: int, open_turn: str | None) -> Cut:
    """A host's own cut, moved back if it would part a call from its result."""
    said, floor = conversation.said, _last_cut(conversation)
    start = conversation.position + 1
    if messages and said:
        start = said[
            max((at for at in _cuts(said) if at <= len(said) - messages), default=0)
        ].position
    start = max(start, floor.keep_from)
    older = sum(each.position < start for each in said)
    return Cut(start, _instructions(said, older, 0, open_turn), floor.mask_before)


def _last_cut(conversation: Conversation) -> Cut:
    last = conversation.compacted
    return Cut(last.keep_from, last.kept, last.mask_before) if last else Cut(0, (), 0)


def _size(said: list[Spoken]) -> int:
    return sum(each.tokens for each in said)


def _cuts(said: list[Spoken]) -> Iterator[int]:
    """Where the recent part may begin: no result from there on answers an earlier call."""
    asked: dict[str, int] = {}
    answered_at = list(range(len(said)))
    for at, each in enumerate(said):
        asked |= dict.fromkeys((call.id for call in each.message.tool_calls), at)
        for block in each.message.content:
            if isinstance(block, ToolResult) and block.call_id in asked:
                answered_at[asked[block.call_id]] = at
    for at, reach in enumerate(accumulate([-1, *answered_at[:-1]], max)):
        if said and reach < at and _may_begin(said[at]):
            yield at


def _may_begin(said: Spoken) -> bool:
    return said.message.role != "tool" and not (said.is_note or said.is_attached)


def _recent(said: list[Spoken], cuts: list[int], budget: float) -> int:
    """Where the recent part begins. It has the last step at least."""
    from_end = list(accumulate(each.tokens for each in reversed(said)))[::-1]
    return next((at for at in cuts if from_end[at] <= budget), cuts[-1])


def _instructions(
    said: list[Spoken], recent: int, budget: float, open_turn: str | None
) -> tuple[int, ...]:
    """The older messages that stay. A system prompt does, and the open turn's own message.

    If the user's other messages do not all fit, the first goes before any that sound like standing
    rules, and those before the latest.
    """
    older = said[:recent]
    kept = {each.position for each in older if each.message.role == "system"}
    kept |= {each.position for each in older if each.opens_turn and each.turn_id == open_turn}
    files = (each for each in older if each.is_attached and each.turn_id == open_turn)
    kept |= {each.position for each in files if each.tokens <= 2 * budget}
    users = [each for each in older if _is_the_users(each) and each.position not in kept]
    later = sorted(users[1:], key=lambda e: (not _STANDING.search(e.message.text), -e.position))
    for each in users[:1] + later:
        if each.tokens <= budget and len(kept) < _MOST_MESSAGES_KEPT:
            kept.add(each.position)
            budget -= each.tokens
    return tuple(sorted(kept))


def _is_the_users(said: Spoken) -> bool:
    has_result = any(isinstance(block, ToolResult) for block in said.message.content)
    return said.message.role == "user" and not (said.is_note or said.is_attached or has_result)
