"""A simulated policy and simulated messages, the same on every run."""

import itertools
import json
import random
import statistics
import time

from turnout import Router

ENV = {"ANTHROPIC_API_KEY": "dummy", "OPENAI_API_KEY": "dummy", "TURNOUT_USER": "bench"}
WORDS = (
    "the a to of and in this that why how please fix add remove rename refactor test function "
    "class module error handler request response parser cache index query thread value type "
    "returns fails slow when after before config build deploy user token stream buffer file"
).split()
_SERIAL = itertools.count()


def policy(rules):
    """No rule matches the messages, so every one is tried on every turn."""
    kinds = (
        "{{message_matches: 'ticket-{n}\\b|^/task{n} '}}",
        "{{message_contains_any: [project{n}x, milestone {n}x]}}",
        "{{message_matches: 'migrate.*table{n}x', estimated_input_tokens_gt: 10}}",
        "{{any_of: [{{file_extensions_in_context: .x{n}}}, {{cost_today_exceeds_usd: 9{n}000}}]}}",
    )
    lines = (f"  - {{when: {kinds[n % 4].format(n=n)}, use: opus}}\n" for n in range(rules))
    return "global_default: sonnet\nrules:\n" + "".join(lines)


def messages(count, size):
    """All different, so that no cache on either side can answer."""
    made = []
    for serial in itertools.islice(_SERIAL, count):
        words = random.Random(serial).choices(WORDS, k=size // 3)
        made.append(f"{serial} {' '.join(words)}"[:size])
    return made


def learn(router, folder, fingerprints):
    """Simulated outcomes for all five built-in models on each prompt."""
    dice = random.Random(0)
    with (folder / "outcomes.jsonl").open("w") as file:
        for prompt in messages(fingerprints, 200):
            outcomes = {
                model: {"score": dice.random(), "cost_usd": round(dice.random() / 100, 6)}
                for model in ("haiku", "sonnet", "opus", "gpt5", "mini")
            }
            print(json.dumps({"prompt": prompt, "outcomes": outcomes}), file=file)
    router.learn(folder / "outcomes.jsonl")


def open_router(folder, rules=100, db=None):
    folder.mkdir(exist_ok=True)
    if not (folder / "routing.yaml").exists():
        (folder / "routing.yaml").write_text(policy(rules))
    return Router.open(folder / "routing.yaml", db or folder / "events.db", env=ENV)


def time_turns(router, texts, session_id=None):
    """The seconds that each `begin_turn` took, its append included."""
    seconds = []
    for number, text in enumerate(texts):
        if number % 20 == 0:
            session = router.session(session_id)
        start = time.perf_counter()
        turn = session.begin_turn(text)
        seconds.append(time.perf_counter() - start)
        turn.call_succeeded(1000, 100)
        turn.end()
    return seconds


def grown(folder, events, *, size=200, fingerprints=1000, rules=100):
    """A log of about that many events, in sessions of twenty turns."""
    with open_router(folder, rules) as router:
        if fingerprints:
            learn(router, folder, fingerprints)
        for _ in range(events // 81):
            time_turns(router, messages(20, size))
    return folder


def p50(seconds):
    return statistics.median(seconds)


def p99(seconds):
    return statistics.quantiles(seconds, n=100)[98]


def spread(seconds):
    return f"p50 {p50(seconds) * 1e6:,.0f} µs, p99 {p99(seconds) * 1e6:,.0f} µs"
