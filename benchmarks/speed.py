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
    """One session of 20,000 turns: its last thousand against its first."""
    with open_router(folder) as router:
        seconds = time_turns(router, messages(20_000, 40), turns_per_session=20_000)
    print(f"last / first: {p50(seconds[-1000:]) / p50(seconds[:1000]):.2f}")


SECTIONS = {section.__name__: section for section in (decide, flat)}

if __name__ == "__main__":
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}")
        with tempfile.TemporaryDirectory() as scratch:
            SECTIONS[name](Path(scratch))
