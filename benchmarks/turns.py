"""What a turn costs."""

import asyncio
import time

from benchmarks.peers import OLDER, TARGET, Peer
from benchmarks.process import in_new_process, route
from benchmarks.workload import learn, messages, open_router, p50, p99, policy, spread, time_turns
from tests.servers import Stub, events_for
from turnout.agent import Agent
from turnout.council import Councils


def decide(folder):
    """begin_turn with 100 rules, against LiteLLM's pick with its pre-call checks on."""
    with Peer(TARGET) as target, Peer(OLDER) as older:
        for fingerprints, size in ((0, 200), (1000, 200), (1000, 100_000), (10_000, 200)):
            place = folder / f"{fingerprints}-{size}"
            with open_router(place) as router:
                if fingerprints:
                    learn(router, place, fingerprints)
                ours, theirs = _alternate(router, (target, older), size)
            tail = f"p99/p50 {p99(ours) / p50(ours):.1f}"
            print(f"{fingerprints:,} fingerprints, {size:,} characters: {spread(ours)}, {tail}")
            for peer, seconds in theirs.items():
                print(
                    f"  {p50(seconds) / p50(ours):.1f} × faster than {peer.name}: {spread(seconds)}"
                )


def _alternate(router, peers, size):
    """The sides take turns, so that a noisy minute hits both. The first round warms up."""
    ours, theirs = [], {peer: [] for peer in peers}
    for round_ in range(11):
        texts = messages(200 if size < 1000 else 30, size)
        kept = slice(None if round_ else 0)
        ours += time_turns(router, texts)[kept]
        for peer, seconds in theirs.items():
            seconds += peer.ask("checked_pick", texts)[kept]
    return ours, theirs


def index(folder):
    """100,000 fingerprints against 10,000, each in a new process that routes 500 turns."""
    found = {}
    for fingerprints in (10_000, 100_000):
        place = folder / str(fingerprints)
        with open_router(place) as router:
            learn(router, place, fingerprints)
        found[fingerprints] = run = in_new_process(route, place, 500)
        print(f"{fingerprints:,}: p50 {run['p50'] * 1e6:,.0f} µs, peak {run['megabytes']:.0f} MB")
    print(f"time at 100,000 / at 10,000: {found[100_000]['p50'] / found[10_000]['p50']:.1f}")


def call(folder):
    """What a routed, recorded, streamed call adds to the bare SDK's, against what LiteLLM adds."""

    async def ours(agent, router, texts):
        seconds = []
        for text in texts:
            start = time.perf_counter()
            await agent.ask(router.session(), f"@stub {text}")
            seconds.append(time.perf_counter() - start)
        return seconds

    with Stub() as stub, Peer(TARGET) as peer, asyncio.Runner() as runner:
        served = f"providers: {{p: {{transport: openai, base_url: '{stub.url}'}}}}\n"
        (folder / "routing.yaml").write_text(
            f"{policy(100)}{served}models: {{'p:m': {{aliases: stub}}}}"
        )
        with open_router(folder) as router:
            agent, sides = Agent(router), ([], [], [])
            for round_ in range(11):
                texts = messages(40, 200)
                timed = (
                    *peer.ask("calls", stub.url, texts),
                    runner.run(ours(agent, router, texts)),
                )
                for side, seconds in zip(sides, timed, strict=True):
                    side += seconds if round_ else []
            runner.run(agent.aclose())
    for name, seconds in zip(("Bare SDK", peer.name, "Turnout"), sides, strict=True):
        print(f"{name}: {spread(seconds)}")
    bare, theirs, turnout = map(p50, sides)
    print(f"Turnout adds {(turnout - bare) / (theirs - bare):.2f} × what LiteLLM adds")


def flat(folder):
    """A session of 20,000 turns, against a new session in a new log."""
    with open_router(folder / "long") as long, open_router(folder / "new") as new:
        time_turns(long, messages(20_000, 20), "long")
        grown, fresh = [], []
        for _ in range(20):
            grown += time_turns(long, messages(20, 200), "long")
            fresh += time_turns(new, messages(20, 200))
    print(f"long / new: {p50(grown) / p50(fresh):.2f}")


def council(folder):
    """A council of eight members that each take a second, against one such member."""

    async def hold(router, size):
        async with Councils(router) as councils:
            start, members = time.perf_counter(), [f"p:m{n}" for n in range(size)]
            run = await councils.run("ask", messages(1, 200)[0], members=members)
            assert run.calls == size, run
            return time.perf_counter() - start

    with Stub() as stub:
        stub.play(lambda seen: [1.0, *events_for(seen.path, "an answer")])
        served = f"providers: {{p: {{transport: openai, base_url: '{stub.url}'}}}}\n"
        models = "".join(f"  p:m{n}:\n" for n in range(8))
        (folder / "routing.yaml").write_text(f"{policy(100)}{served}models:\n{models}")
        with open_router(folder) as router:
            runs = [[asyncio.run(hold(router, size)) for size in (1, 8)] for _ in range(6)]
    one, eight = map(p50, zip(*runs[1:], strict=True))
    print(f"one {one:.3f} s, eight {eight:.3f} s: {eight / one:.2f} ×")
