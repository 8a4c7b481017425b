import json
import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from tests.support import KEYS, Bench
from turnout.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    """No test sees the user's keys, policy, log or skills."""
    for name in list(os.environ):
        if name.startswith(("TURNOUT_", "XDG_")) or name.endswith(("_API_KEY", "_BASE_URL")):
            monkeypatch.delenv(name)
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path)
    yield made
    made.close()


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(bench, monkeypatch, capsys):
    """Runs `turnout` in this process, on the bench's policy and log."""
    for name, value in (KEYS | {"TURNOUT_CONFIG": bench.policy, "TURNOUT_DB": bench.db}).items():
        monkeypatch.setenv(name, str(value))

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Result(stopped.value.code or 0, *capsys.readouterr())

    return run
