"""Carries out a compaction, and tells the user. Until its summary is in hand, nothing changes."""

from __future__ import annotations

from typing import NamedTuple

from turnout import CallError, Compaction
from turnout.adapters.base import Request
from turnout.agent.calls import ModelCalls
from turnout.agent.progress import Listener, Notice, tell
from turnout.agent.summaries import NoSummary, Summary
from turnout.agent.threads import off_loop

_WHY = {
    "window": "It is near the end of the model's window.",
    "compact_at": "It has reached context.compact_at.",
    "overflow": "The model refused it as too long.",
}


class Shortening(NamedTuple):
    happened: bool
    sentence: str


async def shorten(
    compaction: Compaction, usual: Request, calls: ModelCalls, focus: str, listener: Listener | None
) -> Shortening:
    if not compaction.older:
        return await _finish(compaction, None, "old tool output is left out")
    began = f"Summarising the conversation on {compaction.model}. {_WHY.get(compaction.cause, '')}"
    await tell(listener, Notice(began.rstrip()))
    # With no room to go on in, half a remedy is better than none.
    summary, stuck = Summary(compaction, calls, focus), compaction.is_pressing
    try:
        text = await summary.written(usual)
        if summary.is_cut_off and not stuck:
            raise NoSummary("it was cut off at the limit of output tokens")
    except (CallError, NoSummary) as error:
        cause = error.detail or error.failure if isinstance(error, CallError) else str(error)
        failed = f"The summary failed: {cause.rstrip('.')}."
        if (
            stuck
            and (masked := await _finish(compaction, None, "old tool output is left out")).happened
        ):
            return Shortening(True, f"{failed} {masked.sentence}")
        return Shortening(False, f"{failed} The conversation is as it was.")
    how = "older work is summed up" + ", though the summary was cut off" * summary.is_cut_off
    return await _finish(compaction, text, how)


async def _finish(compaction: Compaction, summary: str | None, how: str) -> Shortening:
    before, after = compaction.tokens, await off_loop(compaction.finish, summary)
    told = f"Compacted from {before:,} to about {after:,} tokens: {how}. The log keeps it all."
    return Shortening(summary is not None or after != before, told)
