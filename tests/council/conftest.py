import pytest

from tests.council.support import TRIO, panel
from turnout.council import Councils


@pytest.fixture
def hold(bench):
    """Runs a council of simulated members. `hold.requests` has what they were sent."""

    async def run(protocol, answer, question="Which?", **options):
        fake = panel(answer)
        run.councils = Councils(bench.router, adapter=fake)
        run.requests = fake.requests
        defaults = {"members": TRIO, "roots": bench.folder}
        return await run.councils.run(protocol, question, **defaults | options)

    return run
