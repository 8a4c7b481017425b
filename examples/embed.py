"""A host with its own model calls, routed by Turnout. Run it: python examples/embed.py

`call_model` is simulated, so this needs no key. Put your own SDK call in its place.
"""

import tempfile
from pathlib import Path

from turnout import NoModelAvailable, Router, UnknownAlias, estimate_tokens

LINES = [
    "write a commit message for this diff",
    "review the architecture of the billing service",
    "@haiku name this variable",
    "@sonet a typo is caught before anything is sent",
    "/model show",
    "/cost",
]


def call_model(model, message):
    return f"(a simulated answer from {model})"


def handle(session, line):
    if (reply := session.command(line)) is not None:
        return reply
    with session.begin_turn(line) as turn:
        answer = call_model(turn.model, turn.message)
        turn.call_succeeded(estimate_tokens(turn.message), estimate_tokens(answer))
    return "\n".join([*turn.notices, answer])


def main():
    policy = Path(__file__).with_name("routing.yaml")
    with (
        tempfile.TemporaryDirectory() as folder,
        Router.open(policy, db=Path(folder, "events.db")) as router,
    ):
        session = router.session("example", workspace=".")
        for line in LINES:
            try:
                print(f"\n> {line}\n{handle(session, line)}")
            except (UnknownAlias, NoModelAvailable) as error:
                print(f"\n> {line}\n{error}")


if __name__ == "__main__":
    main()
