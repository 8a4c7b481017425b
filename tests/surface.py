"""The public surface, one name or parameter a line: python -m tests.surface"""

import inspect
from importlib import import_module

import typer

from turnout.cli.main import app

PACKAGES = ("turnout", "turnout.agent", "turnout.council")


def surface():
    found = set(_command("turnout", typer.main.get_command(app)))
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            found.update(_value(f"{package.__name__}.{name}", getattr(package, name)))
    return found


def _value(name, value):
    yield name
    if inspect.isfunction(value) or inspect.ismethod(value):
        yield from _parameters(name, value)
    elif inspect.isclass(value):
        for number, field in enumerate(getattr(value, "__match_args__", ())):
            yield f"{name}({number}: {field})"
        ours = [base for base in value.__mro__ if base.__module__.startswith("turnout")]
        for member in {member for base in ours for member in vars(base) if member[0] != "_"}:
            yield from _value(f"{name}.{member}", getattr(value, member))
        if name in ("turnout.agent.Agent", "turnout.council.Councils"):
            yield from _parameters(name, value.__init__)


def _parameters(name, function):
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for number, parameter in enumerate(listed):
        by_place = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
        yield f"{name}({f'{number}: ' * by_place}{parameter.name})"


def _command(name, command):
    yield name
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in parameter.opts if flag.startswith("-"))
    for word, child in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", child)


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
