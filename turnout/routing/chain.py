"""The chain: seven slots in a fixed order, and the first valid candidate wins.

What the user said most recently and most specifically comes first. Anything learned ranks below
anything the user wrote, so it can never silently overrule them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from turnout.routing import learned, slots
from turnout.routing.compatibility import stand_ins
from turnout.routing.context import Context
from turnout.routing.pinning import is_pinned
from turnout.routing.slots import Proposal
from turnout.routing.validation import validate
from turnout.schemas.decision import Exploration, PolicyEvaluation, Slot, TurnInputs, Verdict

MAX_LAG = 1000
"""The most events between the state that a decision saw and its own place in the log."""

CHAIN: dict[Slot, Callable[[Context], Iterable[Proposal]]] = {
    "PER_MESSAGE_OVERRIDE": slots.override,
    "MANUAL_STICKY": slots.sticky,
    "RULE": slots.rules,
    "PATTERN": learned.pattern,
    "DELEGATE_REQUEST": slots.delegation,
    "WORKSPACE_DEFAULT": slots.workspace_default,
    "GLOBAL_DEFAULT": slots.global_default,
}


class _Only(NamedTuple):
    slots: tuple[Slot, ...]
    otherwise: tuple[Proposal]


_WORKER = _Only(("RULE", "DELEGATE_REQUEST"), (Proposal(None, "does not apply to a worker"),))
_TITLE = _Only(
    ("RULE", "DELEGATE_REQUEST", "WORKSPACE_DEFAULT", "GLOBAL_DEFAULT"),
    (Proposal(None, "does not apply to a title"),),
)
_UNTOUCHED = _Only(
    ("MANUAL_STICKY", "DELEGATE_REQUEST"), (Proposal(None, "there is no policy file"),)
)


class ChainResult(Struct, gc=False):
    chain: list[PolicyEvaluation]
    winner_index: int | None
    exploration: Exploration | None

    @property
    def winner(self) -> PolicyEvaluation | None:
        return None if self.winner_index is None else self.chain[self.winner_index]

    @property
    def model(self) -> str | None:
        return self.winner.candidate_model if self.winner else None


def decide(context: Context) -> ChainResult:
    chain: list[PolicyEvaluation] = []
    winner, exploration = None, None
    context.settled, context.switches, context.waiting = False, {}, ()
    only, client = _only(context.inputs), context.inputs.client
    instead = stand_ins(client, context.book.policy) if client else None
    for slot, propose in CHAIN.items():
        for offer in only.otherwise if only and slot not in only.slots else propose(context):
            if instead and offer.model in instead:
                offer = replace(offer, model=instead[offer.model])
            exploration = exploration or offer.exploration
            rejection = validate(offer.model, context) if offer.model else None
            verdict: Verdict
            if offer.model is None:
                verdict = "not_applicable"
            elif context.settled:
                verdict = "deferred"
            elif rejection:
                verdict = "rejected"
            else:
                verdict, context.settled, winner = "chose", True, len(chain)
            chain.append(
                PolicyEvaluation(
                    slot,
                    verdict,
                    offer.model,
                    f"{offer.reason}, but {rejection.detail}" if rejection else offer.reason,
                    offer.rule_name,
                    offer.confidence,
                    offer.alternatives,
                    rejection.failure if rejection else None,
                    offer.origin,
                    rejection.incompatibility if rejection else None,
                )
            )
            if rejection is None:
                break
            context.settled |= is_pinned(chain[-1], context.inputs, context.book.policy)
    return ChainResult(chain, winner, exploration)


def _only(inputs: TurnInputs) -> _Only | None:
    if (client := inputs.client) is None:
        return None if inputs.tier is None else _WORKER
    return _UNTOUCHED if client.untouched else _TITLE if client.kind == "title" else None
