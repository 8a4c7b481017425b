"""Turnout beside its peers, in one run: python3 dev.py bench speed [SECTION ...]"""

import sys
import tempfile
from pathlib import Path

from benchmarks.peers import OLDER, TARGET, Peer
from benchmarks.workload import messages, open_router, p50, p99, spread, time_turns


def decide(folder):
    """begin_turn with 100 rules, against LiteLLM's pick with its pre-call checks on."""
    with Peer(TARGET) as target, Peer(OLDER) as older, open_router(folder) as router:
        for size, batch in ((200, 200), (100_000, 30)):
            ours, theirs = [], {target: [], older: []}
            # The sides take turns, so that a noisy minute hits both. The first round warms up.
            for round_ in range(11):
                texts = messages(batch, size)
                ours += time_turns(router, texts)[: batch if round_ else 0]
                for peer, seconds in theirs.items():
                    seconds += peer.ask("checked_pick", texts)[: batch if round_ else 0]
            print(
                f"{size:,} characters: Turnout {spread(ours)}, p99/p50 {p99(ours) / p50(ours):.1f}"
            )
            for peer, seconds in theirs.items():
                print(
                    f"  {p50(seconds) / p50(ours):.1f} × faster than {peer.name}: {spread(seconds)}"
                )


def flat(folder):
    """A session of 20,000 turns, against a new session in a new log."""
    with open_router(folder / "long") as long, open_router(folder / "new") as new:
        time_turns(long, messages(20_000, 20), "long")
        grown, fresh = [], []
        for _ in range(20):
            grown += time_turns(long, messages(20, 200), "long")
            fresh += time_turns(new, messages(20, 200))
    print(f"long / new: {p50(grown) / p50(fresh):.2f}")


SECTIONS = {section.__name__: section for section in (decide, flat)}

if __name__ == "__main__":
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}")
        with tempfile.TemporaryDirectory() as scratch:
            SECTIONS[name](Path(scratch))
