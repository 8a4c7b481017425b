from functools import cache

import pytest
import typer.main

_built_once = cache(typer.main.get_command)


@pytest.fixture(autouse=True)
def commands_built_once(monkeypatch):
    """Building the command tree for each run would take most of an example's time."""
    monkeypatch.setattr(typer.main, "get_command", _built_once)
