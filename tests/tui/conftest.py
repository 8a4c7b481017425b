import asyncio
from contextlib import asynccontextmanager

import pytest

from turnout.agent import Agent, FakeModel, workspace_tools
from turnout.tui.app import Chat


class Driver:
    def __init__(self, pilot, model):
        self.pilot, self.app, self.model = pilot, pilot.app, model

    @property
    def screen(self):
        rows = (strip.text for strip in self.app.screen._compositor.render_strips())
        return " ".join(" ".join(rows).split())

    @property
    def draft(self):
        return self.app._prompt.text

    async def send(self, text):
        self.app._prompt.load_text(text)
        await self.pilot.press("enter")

    async def sees(self, text, present=True):
        for _ in range(500):
            if (text in self.screen) == present:
                return True
            await asyncio.sleep(0.02)
        raise AssertionError(self.screen)


@pytest.fixture
def chat(bench):
    @asynccontextmanager
    async def start(*script, allow=()):
        router, fake = bench.router, FakeModel(*script)
        app = Chat(
            router,
            router.session("s", bench.folder),
            lambda approve: Agent(
                router, tools=workspace_tools(router), approve=approve, allow=allow, adapter=fake
            ),
        )
        async with app.run_test(size=(80, 24)) as pilot:
            yield Driver(pilot, fake)

    return start
