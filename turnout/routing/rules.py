"""A policy made ready to route: its rules compiled, its workspaces and tiers resolved."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from turnout.routing.locality import is_local
from turnout.routing.predicates import PREDICATES, Scanner, Test, compile_when, leaves, needs_text
from turnout.schemas.models import Tier
from turnout.schemas.names import Names
from turnout.schemas.policy import (
    ContextSettings,
    Guest,
    PatternSettings,
    Policy,
    Rule,
    Workspace,
    all_rules,
    with_guests,
)


class Settings(NamedTuple):
    """What applies in one workspace."""

    folder: str | None
    rules: tuple[tuple[Test, Rule], ...]
    textless_rules: tuple[tuple[Test, Rule], ...]
    """The only ones that can hold when no pattern is found in the message, as is usual."""
    default: str | None
    tiers: dict[Tier, str]
    pattern: PatternSettings
    budgeted: bool
    context: ContextSettings

    def rule(self, name: str | None) -> Rule | None:
        return next((rule for _, rule in self.rules if rule.name == name), None)


class Rulebook:
    def __init__(self, policy: Policy, revision: str) -> None:
        self._register(policy)
        self.revision = revision
        self.scanner = Scanner()
        self._global_rules = self._compile(policy.rules)
        self._registry_tiers: dict[Tier, str] = {
            model.tier: name for name, model in reversed(policy.models.items()) if model.tier
        }
        self._own_rules = {
            folder: self._compile(workspace.rules)
            for folder, workspace in policy.workspaces.items()
        }
        self.scanner.finish()
        tests = (leaf for rule in all_rules(policy) for leaf in leaves(rule.when))
        self.extensions = {
            each
            for name, listed in tests
            if PREDICATES[name].argument == "extensions"
            for each in listed
        }
        """The file types that its rules name."""
        self.settings = lru_cache(maxsize=256)(self._settings)

    def including(self, guests: Mapping[str, Guest] | None) -> Rulebook:
        """The same rules and tiers, for a turn that names models which the policy lacks."""
        if not guests:
            return self
        book = copy(self)
        book._register(with_guests(self.policy, guests))
        return book

    def _register(self, policy: Policy) -> None:
        self.policy, self.names = policy, Names(policy.models)
        self.local_providers = {name for name, each in policy.providers.items() if is_local(each)}

    def _compile(self, rules: Iterable[Rule]) -> tuple[tuple[Test, Rule], ...]:
        return tuple((compile_when(rule.when, self.scanner), rule) for rule in rules)

    def _settings(self, path: str | None) -> Settings:
        """The deepest workspace that contains `path`. Its sections replace the global ones."""
        policy = self.policy
        containing = (folder for folder in policy.workspaces if path and _within(path, folder))
        folder = max(containing, key=len, default=None)
        own = policy.workspaces[folder] if folder else Workspace()
        rules = self._own_rules.get(folder or "", ()) + self._global_rules
        return Settings(
            folder,
            rules,
            tuple(pair for pair in rules if not needs_text(pair[1].when)),
            own.default,
            own.tiers or policy.tiers or self._registry_tiers,
            own.pattern or policy.pattern,
            any(budgets(rule) for _, rule in rules),
            own.context or policy.context,
        )


def budgets(rule: Rule) -> list[Decimal]:
    """The daily limits whose crossing can make this rule match."""
    found = leaves(rule.when, negated=False)
    return [Decimal(usd) for name, usd in found if name == "cost_today_exceeds_usd"]


def _within(path: str, folder: str) -> bool:
    # Compared as text, with either separator, so that a log replays on another system.
    stem = folder.rstrip("/\\")
    return path.startswith(stem) and path[len(stem) : len(stem) + 1] in ("", "/", "\\")
