"""The way to have Turnout call the models too."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any, Self, get_args

from turnout import Image, InputError, Router, Session, estimate_tokens
from turnout.adapters.base import Adapter
from turnout.adapters.pool import Pool
from turnout.agent.loop import Brief, Loop
from turnout.agent.progress import Answer, Listener
from turnout.agent.structured import Shape
from turnout.schemas.policy import Effort


class Agent:
    """Holds the connections to providers. Use it as an async context manager, on one event loop.

    `adapter` stands in for every provider, as a `FakeModel` does in tests.
    """

    def __init__(self, router: Router, *, system: str = "", adapter: Adapter | None = None) -> None:
        self._router, self._system = router, system
        self._pool = Pool(router.env, adapter)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._pool.aclose()

    async def ask(
        self,
        session: Session,
        message: str,
        *,
        images: Iterable[Image] = (),
        schema: dict[str, Any] | None = None,
        effort: Effort | None = None,
        max_output_tokens: int | None = None,
        pin: str | None = None,
        on_progress: Listener | None = None,
    ) -> Answer:
        """Route one turn of the session, get its answer, and record tokens, cost and health.

        Cancelling the task cancels the turn. Raises `CallError` when the call fails and no other
        model may take over, and whatever `Session.begin_turn` raises.
        """
        if effort not in (None, *get_args(Effort)):
            raise InputError(f"effort must be one of {', '.join(get_args(Effort))}")
        if max_output_tokens is not None and max_output_tokens < 1:
            raise InputError("max_output_tokens must be 1 or more")
        shape = None if schema is None else Shape(schema)
        brief = Brief(self._system, shape, effort, max_output_tokens)
        begin = partial(
            session.begin_turn,
            message,
            images=images,
            has_system_prompt=bool(brief.system),
            requires_structured_output=shape is not None,
            overhead_tokens=estimate_tokens(brief.system),
            pin=pin,
        )
        return await Loop(self._pool, brief, on_progress).run(begin)
