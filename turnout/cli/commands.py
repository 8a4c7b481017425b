"""The table of commands. A command's module is imported only when that command is run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from keyword import iskeyword
from typing import Any, NamedTuple

import typer

from turnout.cli.help import PlainCommand, PlainGroup


class Entry(NamedTuple):
    module: str
    """It has a function of the command's name, or for a group of commands an `app`."""
    help: str
    passes_on: bool = False
    """All that follows its first argument is another program's, options too."""


SECTIONS = {
    "Start": {
        "demo": Entry(
            "demo", "Take a tour: a rule, an override, an outage and a replay. Needs no key."
        ),
        "init": Entry(
            "setup",
            "Find your keys, agent CLIs and local servers, and write a policy for them.",
        ),
        "doctor": Entry(
            "setup", "Check the policy's providers and models, and say what to do next."
        ),
        "models": Entry(
            "models", "List your models, search the catalog, add one, or lift a bench."
        ),
    },
    "Route": {
        "route": Entry(
            "route",
            "Choose a model for a message, record the decision and print why. No model is called.",
        ),
        "ask": Entry(
            "ask",
            "Route a message, and stream the answer. The model may read the workspace's files.",
        ),
        "chat": Entry("chat", "Work with a coding agent whose every turn is routed."),
    },
    "Under your agent": {
        "run": Entry(
            "run", "Start claude, codex, opencode or aider with its turns routed.", passes_on=True
        ),
        "serve": Entry("serve", "Route any agent or SDK, as a proxy for both vendors' APIs."),
    },
    "Your money": {
        "import": Entry(
            "importing", "Read the histories of Claude Code, Codex, opencode, Gemini CLI and pi."
        ),
        "report": Entry("report", "Show where the money went, and what would save some."),
    },
    "Look back": {
        "show": Entry("history", "Explain why a turn got its model."),
        "history": Entry("history", "List recent sessions, or one session's turns."),
        "cost": Entry("history", "Show spend by model and role."),
        "replay": Entry(
            "replay",
            "Decide every turn again from the log alone. Exits 1 if any differs.",
        ),
    },
    "Learn": {
        "tasks": Entry("tasks", "Make a task file from your repository's commits."),
        "trial": Entry("trial", "Run your tasks on several models, and learn which does them."),
        "rate": Entry("learn", "Score a turn's answer, so that routing learns from it."),
        "learn": Entry(
            "learn", "Import outcomes, all of them or none. Importing a file again adds nothing."
        ),
        "tune": Entry(
            "tune",
            "Cross-validate learned routing against simpler choices, and recommend its settings.",
        ),
    },
    "Second opinions": {
        "council": Entry("council", "Put one question to several models."),
        "job": Entry("job", "Follow, cancel or resume a job, and review or apply a worktree."),
        "project": Entry("project", "Group councils, and keep notes that they are shown."),
        "mcp": Entry(
            "mcp",
            "Serve routing, councils and jobs to an MCP client such as Claude Code.",
        ),
    },
    "Policy and log": {
        "rules": Entry("rules", "Check or list the routing policy."),
        "log": Entry("log", "Export, import or follow the log, as JSON Lines."),
        "forget": Entry("log", "Erase a session's text for good. Its events and costs stay."),
        "catalog": Entry("log", "List the event types. With --json, their JSON Schemas too."),
    },
}
_ENTRIES = {name: entry for section in SECTIONS.values() for name, entry in section.items()}


class Commands(Mapping[str, Any]):
    def __getitem__(self, name: str) -> Any:
        return _built(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_ENTRIES)

    def __len__(self) -> int:
        return len(_ENTRIES)


@cache
def _built(name: str) -> Any:
    entry = _ENTRIES[name]
    module, parent = (
        import_module(f"turnout.cli.{entry.module}"),
        typer.Typer(rich_markup_mode=None),
    )
    if function := getattr(module, f"{name}_" if iskeyword(name) else name, None):
        settings = {"allow_interspersed_args": not entry.passes_on}
        parent.command(name, cls=PlainCommand, help=entry.help, context_settings=settings)(function)
    else:
        for command in module.app.registered_commands:
            command.cls = PlainCommand
        own = module.app.info.cls
        group = own if isinstance(own, type) else PlainGroup
        parent.add_typer(module.app, name=name, cls=group, help=entry.help)
    return typer.main.get_group(parent).commands[name]
