"""What compaction saves: python3 dev.py bench compaction TRANSCRIPT [HISTORY ...]

The transcript's answers and tool results are played through the agent, against a simulated vendor
that bills a prefix cache. Each history is then decided under the starter policy.
"""

import asyncio
import itertools
import json
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from statistics import fmean
from typing import Any

from tests.agent.caching_vendor import CachingVendor
from tests.servers import Stub
from turnout import Log, Router, ToolResult
from turnout.agent import Agent, Tool, ToolContext
from turnout.analysis import import_histories, write_starter
from turnout.formats.transcripts import read_transcripts

PRICE = {"input": 3, "output": 15, "cached": 0.3, "cache_write": 3.75}
LIMITS = (None, 100_000, 60_000, 30_000)
KEYS = ("ANTHROPIC_API_KEY", "OPENAI_API_KEY", "GEMINI_API_KEY")


def turns_of(messages):
    """Each typed message with its answers. One that the user cut short is given an ending."""
    turns = []
    for message in messages:
        if message.role == "user":
            turns.append((message.text, []))
        elif message.role == "assistant" and turns and (message.text or message.tool_calls):
            calls = [(call.id, "tool", {"call": call.arguments}) for call in message.tool_calls]
            turns[-1][1].append((message.text, calls))
    for _, answers in turns:
        answers[:-1] = [answer for answer in answers[:-1] if answer[1]]
        answers += [("Stopped.", [])] if not answers or answers[-1][1] else []
    return turns


async def play(turns, results, compact_at, folder):
    """The log, and the processor time of each turn, without the vendor's."""
    script, vendor_time = deque(), [0.0]
    vendor = CachingVendor(lambda _: script.popleft())

    def timed(seen):
        began = time.thread_time()
        answer = vendor(seen)
        vendor_time[0] += time.thread_time() - began
        stub.seen.clear()
        return answer

    async def tool(context: ToolContext, call: dict[str, Any]) -> str:
        """Gives the recorded result."""
        return results.get(context.call_id, "")

    with Stub() as stub:
        stub.play(timed)
        policy = {
            "global_default": "p:m",
            "providers": {"p": {"transport": "anthropic", "base_url": stub.url}},
            "models": {"p:m": {"price": PRICE, "max_context_tokens": 1_000_000}},
            "context": {"compact_at": compact_at},
        }
        Path(folder, "routing.yaml").write_text(json.dumps(policy))
        times, db = [], Path(folder, f"{compact_at}-{len(turns)}.db")
        with Router.open(Path(folder, "routing.yaml"), db, env={}) as router:
            session = router.session("played", folder)
            async with Agent(router, tools=[Tool(tool)], max_steps=1000) as agent:
                for text, answers in turns:
                    script.extend(answers)
                    began, vendor_time[0] = time.process_time(), 0
                    await agent.ask(session, f" {text}")
                    times.append(time.process_time() - began - vendor_time[0])
                    assert not script
    return db, times, vendor.summaries


def costs(turns, results, folder):
    print(f"{len(turns)} turns, {sum(len(answers) for _, answers in turns)} calls")
    whole = None
    for limit in LIMITS:
        db, _, summaries = asyncio.run(play(turns, results, limit, folder))
        with Log.open(db) as log:
            report, replay = log.report(), log.replay()
            compactions = sum(event.type == "conversation.compacted" for event in log.events())
        whole = whole or report.spend_usd
        print(
            f"  compact_at {limit or 'unset':>6}: ${report.spend_usd:.2f}, "
            f"{report.spend_usd / whole:.3f} ×; {compactions} compactions, {summaries} with a "
            f"summary; {report.cache_misses.count} misses; {replay.diverged} diverged",
            flush=True,
        )


def ageing(turns, results, folder):
    """The same turns come round again, so whole rounds are compared."""
    rounds = len(turns)
    many = list(itertools.islice(itertools.cycle(turns), 1000 + rounds // 2))
    _, times, _ = asyncio.run(play(many, results, 60_000, folder))
    early, late = (fmean(times[at - rounds // 2 :][:rounds]) for at in (100, 1000))
    print(
        f"Around turn 100: {early * 1000:.0f} ms; 1,000: {late * 1000:.0f} ms, {late / early:.2f} ×"
    )


def starter(history, folder):
    db, found = Path(tempfile.mkdtemp(dir=folder), "history.db"), []
    for key in KEYS:
        policy = Path(folder, f"{key}.yaml")
        write_starter(policy, {key: "unused"}, force=True)
        import_histories([history], policy, db, {})
        with Log.open(db) as log:
            what_if = log.replay(policy)
        found.append(f"{what_if.spend_after_usd / what_if.spend_before_usd:.2f} ×")
    print(f"Starter for Anthropic, OpenAI, Gemini on {Path(history).name}: {', '.join(found)}")


if __name__ == "__main__":
    transcript, *histories = sys.argv[1:] or sys.exit(__doc__)
    messages = read_transcripts(transcript)[0].messages
    blocks = (block for message in messages for block in message.content)
    recorded = {block.call_id: block.text for block in blocks if isinstance(block, ToolResult)}
    with tempfile.TemporaryDirectory() as scratch:
        costs(turns_of(messages), recorded, scratch)
        for each in histories:
            starter(each, scratch)
        ageing(turns_of(messages), recorded, scratch)
