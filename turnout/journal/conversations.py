"""The conversations that this process is carrying on, so that a turn reads only what is new."""

from __future__ import annotations

from collections import OrderedDict

from turnout.journal.conversation import Conversation
from turnout.journal.state import State

_IN_MEMORY = 64


class Conversations:
    """Use it with the journal held."""

    def __init__(self) -> None:
        self._folds: OrderedDict[str | None, Conversation] = OrderedDict()

    def __len__(self) -> int:
        return len(self._folds)

    def of(self, state: State, name: str) -> Conversation:
        # Taken out meanwhile, so that one which a failed read leaves half folded is not kept.
        fold, session = self._folds.pop(name, None) or Conversation(), state.session(name)
        fold.catch_up(state.store, name, session.compacted_at, session.position)
        self._folds[name] = fold
        if len(self._folds) > _IN_MEMORY:
            self._folds.popitem(last=False)
        return fold

    def forget(self, name: str | None) -> None:
        self._folds.pop(name, None)
