"""What the two ways of making a call, relayed and translated, have in common."""

from __future__ import annotations

import logging
import time
from abc import ABC, abstractmethod

from turnout import CallError, TurnoutError
from turnout.agent.threads import off_loop
from turnout.schemas.secrets import mask
from turnout.server.bills import Heard, bill_answer, bill_failure
from turnout.server.errors import Trouble, of_call, overflow
from turnout.server.history import size_of
from turnout.server.outlet import Outlet
from turnout.server.placed import Placed


class Attempt(ABC):
    """One call on one model. It is on record before the client has the last of the answer."""

    def __init__(self, placed: Placed, outlet: Outlet) -> None:
        self.placed, self.outlet = placed, outlet
        self._started, self._is_billed = time.monotonic(), False

    @abstractmethod
    async def run(self) -> None:
        """Raises `CallError` if the call fails."""

    @abstractmethod
    def heard(self) -> Heard: ...

    async def tell(self, error: CallError) -> None:
        """Passes a failure on to the client, when no other model takes over."""
        await self.outlet.fail(self.trouble(error))

    def trouble(self, error: CallError) -> Trouble:
        if error.failure != "context_overflow":
            return of_call(error)
        facts = self.placed.caller.facts
        tokens = facts.scaled(size_of(self.placed.incoming).tokens)
        return overflow(tokens, facts.input_window, error.detail)

    async def bill(self, error: CallError | None = None) -> None:
        """Once. An answer that has been paid for is delivered even if it cannot be recorded."""
        if self._is_billed:
            return
        self._is_billed, placed = True, self.placed
        heard = self.heard()
        self.outlet.response_id = heard.response_id or self.outlet.response_id
        elapsed = (time.monotonic() - self._started) * 1000
        try:
            if error is None:
                await off_loop(bill_answer, placed, heard, elapsed)
            else:
                error.model, error.detail = placed.caller.model, mask(error.detail)
                await off_loop(bill_failure, placed, error, heard, elapsed)
        except TurnoutError as cause:
            logging.getLogger("turnout").warning(
                "A call to %s was not recorded: %s", placed.caller.model, cause
            )
