"""A turn's trace, over the whole screen."""

from __future__ import annotations

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical, VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Static

from turnout import Router, Session
from turnout.agent import off_loop
from turnout.tui.lines import line


class TraceScreen(ModalScreen[None]):
    """Opens on the latest turn, and steps back through all of them."""

    BINDINGS = [
        Binding("left,h", "step(1)", priority=True),
        Binding("right,l", "step(-1)", priority=True),
        Binding("escape,q,ctrl+t", "dismiss"),
    ]

    def __init__(self, router: Router, session: Session) -> None:
        super().__init__()
        self._router, self._session = router, session
        self._ids: list[str] = []
        """Newest first."""
        self._at = 0

    def compose(self) -> ComposeResult:
        with Vertical(classes="whole"):
            yield VerticalScroll(Static("No turn has been routed yet.", id="trace"))
            yield line("← earlier   → later   ↑↓ scroll   Esc close", "keys")

    async def on_mount(self) -> None:
        await self.action_step(0)

    async def action_step(self, by: int) -> None:
        if self._at + by >= len(self._ids):
            earlier = await off_loop(
                self._session.turns, 1, before=self._ids[-1] if self._ids else None
            )
            self._ids += [turn.id for turn in earlier]
        if 0 <= self._at + by < len(self._ids):
            self._at += by
            view = await off_loop(self._router.explain, self._ids[self._at])
            self.query_one("#trace", Static).update(view.__rich__())
