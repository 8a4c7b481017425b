import gc
import itertools
import json
import os
import sys
from functools import cache
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from sqlalchemy.schema import CreateIndex, CreateTable

from tests.postgres import Server
from tests.servers import Stub
from tests.support import KEYS, Bench
from turnout.adapters.http.endpoint import Endpoint
from turnout.agent import Agent
from turnout.cli.main import main
from turnout.events.database import Database
from turnout.policy import directory
from turnout.schemas.providers import is_loopback

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    # Without bytecode, every run and every child process compiles what it imports.
    sys.dont_write_bytecode = False
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # The workers fill the cores already, and each BLAS thread counts against a memory limit.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    gc.set_threshold(50_000)


def pytest_collection_finish():
    """Pytest collects garbage several times as it ends, and need not walk the imports."""
    gc.freeze()


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, to use the time that a worker waits for a server or the disk."""
    cores = yield
    return cores if "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ else cores + 1


_FOLDERS = itertools.count()


@pytest.fixture
def tmp_path(tmp_path):
    """Pytest reuses the name of a folder that it removed, where a child may still be writing."""
    (folder := tmp_path / str(next(_FOLDERS))).mkdir(mode=0o700)
    return folder


@pytest.fixture(scope="session", autouse=True)
def prices_looked_up_once():
    """Every router that opens searches the same table for the same models."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(directory, "listed", cache(directory.listed))
        yield


@pytest.fixture(scope="session", autouse=True)
def statements_compiled_once():
    """Every store that opens compiles the same statements, which take their values later."""
    compile_, compiled = Database.compile, {}

    def once(database, statement):
        if isinstance(statement, CreateTable | CreateIndex):
            shape = statement.element
        else:
            shape = statement._generate_cache_key().key
        if (key := (database.dialect.name, database.dialect.paramstyle, shape)) not in compiled:
            compiled[key] = compile_(database, statement)
        return compiled[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Database, "compile", once)
        yield


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    """No test sees the user's keys, policy, log or skills."""
    for name in list(os.environ):
        if name.startswith(("TURNOUT_", "XDG_", "PG")) or name.endswith(("_API_KEY", "_BASE_URL")):
            monkeypatch.delenv(name)
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("COLUMNS", "80")
    # So that `init` looks at none of the usual ports, where the user's own servers may be.
    monkeypatch.setenv("TURNOUT_LOCAL_SERVERS", "")


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("both_stores") and "db" in metafunc.fixturenames:
        metafunc.parametrize("db", ["sqlite", "postgres"], indirect=True)


@pytest.fixture(scope="session")
def postgres():
    with Server() as server:
        yield server


@pytest.fixture
def db(request, tmp_path):
    """Where a new log can be made."""
    if getattr(request, "param", "sqlite") == "postgres":
        return request.getfixturevalue("postgres").new_log()
    return str(tmp_path / "events.db")


@pytest.fixture
def bench(tmp_path, db):
    made = Bench(tmp_path, db)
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


@pytest.fixture
def stub():
    with Stub() as server:
        yield server


@pytest.fixture(autouse=True)
def no_back_off(monkeypatch):
    monkeypatch.setattr("turnout.adapters.retrying.FIRST_WAIT", 0)


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """A test that forgets to point a provider at its own server fails, and reaches no one."""
    make = Endpoint.__init__

    def guarded(endpoint, provider, *more):
        assert is_loopback(provider.base_url), provider.base_url
        make(endpoint, provider, *more)

    monkeypatch.setattr(Endpoint, "__init__", guarded)


@pytest.fixture
async def ask(bench):
    """Asks in one session of the bench's router, through the real adapters."""
    agents = []

    async def run(message="hi", **options):
        if not agents:
            agents.append(Agent(bench.router))
        return await agents[0].ask(bench.session(name="s"), message, **options)

    yield run
    for agent in agents:
        await agent.aclose()
