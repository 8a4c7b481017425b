"""The process behind a background job."""

from __future__ import annotations

import asyncio
import signal
import sys

import msgspec

from turnout.adapters.pool import Pool
from turnout.council.background import Handover
from turnout.council.driver import Driver
from turnout.council.ledger import Ledger
from turnout.engine.router import Router


async def _work(ledger: Ledger, pool: Pool) -> None:
    driving = asyncio.create_task(Driver(ledger, pool, lambda: asyncio.sleep(0)).drive())
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, driving.cancel)
    try:
        await driving
    finally:
        await pool.aclose()


if __name__ == "__main__":
    handed = msgspec.json.decode(sys.stdin.buffer.read(), type=Handover)
    with Router.open(handed.policy, handed.db) as router:
        run = Ledger(router._runtime, handed.run_id)
        if run.claim(handed_by=handed.writer):
            run.state.asked, run.state.material = handed.asked, handed.material
            asyncio.run(_work(run, Pool(router.env)))
