"""A policy's text to a resolved policy, or to every problem in it."""

from __future__ import annotations

import os
from datetime import date
from typing import NamedTuple

import msgspec
import re2

from turnout.policy import registry, sections as written
from turnout.policy.conditions import check_when
from turnout.policy.directory import Directory
from turnout.policy.listings import Listings
from turnout.policy.providers import providers
from turnout.policy.validation import refusal, validated
from turnout.policy.yaml_document import Document, Path, parse
from turnout.routing.predicates import leaves
from turnout.routing.rules import Rulebook
from turnout.routing.shadowing import shadowed
from turnout.schemas.errors import Problem, UnknownAlias, did_you_mean
from turnout.schemas.models import TIERS, Tier
from turnout.schemas.names import Names
from turnout.schemas.personas import PERSONAS
from turnout.schemas.policy import (
    ContextSettings,
    CouncilSettings,
    Disagreement,
    PatternSettings,
    Policy,
    Rule,
    Workspace,
    provider_of,
)
from turnout.schemas.secret_shapes import PREFIXES


class Loaded(NamedTuple):
    policy: Policy
    document: Document
    places: dict[str, Path]
    """Where each rule was written, by its name."""

    def warnings(self) -> list[Problem]:
        """What is legal, and probably not meant."""
        policy, found = self.policy, {}
        for own in ((), *(workspace.rules for workspace in policy.workspaces.values())):
            for rule, earlier in shadowed((*own, *policy.rules) if own else policy.rules):
                # A workspace is there to get ahead of the global rules.
                if (rule in own) == (earlier in own):
                    found[rule.name] = self.document.problem(
                        self.places[rule.name],
                        f'rule "{rule.name}" is shadowed by "{earlier.name}", which matches '
                        f"whenever it does. It applies only when {earlier.use} is rejected; "
                        "move it up if it should win.",
                    )
            for rule in own or policy.rules:
                tests = [str(value) for name, value in leaves(rule.when) if "message_" in name]
                if any(prefix in test for test in tests for prefix in PREFIXES):
                    found[rule.name] = self.document.problem(
                        self.places[rule.name],
                        f'rule "{rule.name}" looks for a secret, but rules read the message after '
                        "masking; use message_contains_any: '[masked:'",
                    )
        return list(found.values())


def load(text: str, name: str, folder: str, day: date, listings: Listings | None = None) -> Loaded:
    """`folder` is what relative workspace paths start from; `day` picks the prices in force."""
    document = parse(text, name)
    file = validated(document, written.PolicyRoot, "`global_default: MODEL`")
    return _Resolver(file, document, folder, day, listings or {}).resolve()


def _context(section: written.ContextSection | None) -> ContextSettings | None:
    return None if section is None else ContextSettings(section.compact_at)


class _Resolver:
    def __init__(
        self,
        file: written.PolicyRoot,
        document: Document,
        folder: str,
        day: date,
        listings: Listings,
    ) -> None:
        self._file, self._document, self._folder = file, document, folder
        self._problems: list[Problem] = []
        self._places: dict[str, Path] = {}
        self._providers = providers(file.providers, self._report)
        self._directory = Directory(self._providers, day, listings)
        self._models = registry.models(file, self._directory, self._report)
        self._names = Names(self._models)

    def _report(self, path: Path, message: str) -> None:
        # Each "did you mean" costs a search, so a file that is all errors is cut short.
        self._problems.append(self._document.problem(path, message))
        if len(self._problems) >= 50:
            raise refusal(self._problems)

    def resolve(self) -> Loaded:
        file = self._file
        disagreement = file.pattern_disagreement or written.DisagreementSection()
        policy = Policy(
            global_default=self._model(file.global_default, ("global_default",)),
            models=self._models,
            providers={},
            rules=self._rules(file.rules, ()),
            workspaces=self._workspaces(),
            tiers=self._tiers(file.tiers, ()),
            pattern=self._pattern(file.pattern, ()) or PatternSettings(),
            pattern_disagreement=Disagreement(**disagreement.model_dump()),
            strict_overrides=file.strict_overrides,
            reroute_subscriptions=file.reroute_subscriptions,
            skills=None if file.skills is None else tuple(file.skills),
            embedder=file.embedder,
            context=_context(file.context) or ContextSettings(),
            council=self._council(file.council or written.CouncilSection()),
        )
        # Only now is it known which models were named with no entry.
        in_use = {*file.providers, *map(provider_of, self._models)}
        used = {name: each for name, each in self._providers.items() if name in in_use}
        policy = msgspec.structs.replace(policy, providers=used)
        if not self._problems:
            try:
                Rulebook(policy, "")
            except re2.error:
                self._report(("rules",), "the patterns are too large together; simplify some")
        if self._problems:
            raise refusal(self._problems)
        return Loaded(policy, self._document, self._places)

    def _model(self, name: str, path: Path) -> str:
        try:
            found = self._names.find(name.strip()) or self._directory.find(name.strip())
        except UnknownAlias as error:
            self._report(path, str(error))
            return name
        if found:
            if found not in self._models:
                self._models[found] = self._directory.facts(found)
            return found
        guess = self._names.suggest(name, self._directory.ids)
        hint = f' (did you mean "{guess}"?)' if guess else ""
        new = "; to use a new model, list it under models:" if ":" in name or not guess else ""
        self._report(path, f'unknown model "{name}"{hint}{new}')
        return name

    def _rules(self, sections: list[written.RuleSection], path: Path) -> tuple[Rule, ...]:
        rules = []
        stated = {section.name for section in sections}
        for index, section in enumerate(sections):
            here = (*path, "rules", index)
            name = section.name or f"rule_{index}"
            # Made-up names are told apart too, so that a trace names exactly one rule.
            if section.name is None and path:
                name += f" in {path[-1]}"
            while section.name is None and (name in stated or name in self._places):
                name += "'"
            if name in self._places:
                first = self._document.problem(self._places[name], "").line
                self._report((*here, "name"), f'duplicate rule name "{name}" (also line {first})')
            self._places[name] = here
            when = check_when(section.when, (*here, "when"), self._report)
            rules.append(Rule(name, when, self._model(section.use, (*here, "use"))))
        return tuple(rules)

    def _workspaces(self) -> dict[str, Workspace]:
        found = {}
        for key, section in self._file.workspaces.items():
            here = ("workspaces", key)
            if not key.isprintable() or "*" in key:
                self._report(here, "a workspace is a folder; for patterns, see the rules")
                continue
            given = os.path.normpath(os.path.join(self._folder, os.path.expanduser(key)))
            folder = os.path.realpath(given)
            if folder in found:
                self._report(here, f'"{key}" is the same folder as an earlier workspace')
            found[folder] = Workspace(
                default=section.default and self._model(section.default, (*here, "default")),
                tiers=self._tiers(section.tiers, here),
                pattern=self._pattern(section.pattern, here),
                rules=self._rules(section.rules, here),
                context=_context(section.context),
                link=None if given == folder else given,
            )
        return found

    def _council(self, section: written.CouncilSection) -> CouncilSettings:
        for index, member in enumerate(section.members):
            name, *personas = member.split("+")
            self._model(name, where := ("council", "members", index))
            for persona in set(personas) - {*PERSONAS, *section.personas}:
                hint = did_you_mean(persona, [*PERSONAS, *section.personas])
                self._report(where, f'unknown persona "{persona}"{hint}')
        if section.arbiter not in ("auto", "host"):
            self._model(section.arbiter, ("council", "arbiter"))
        for own in section.personas.values():
            own.topics = [topic.lower() for topic in own.topics]
        return msgspec.convert(section.model_dump(exclude_none=True), CouncilSettings)

    def _tiers(self, section: written.TiersSection | None, path: Path) -> dict[Tier, str] | None:
        if section is None:
            return None
        return {tier: self._model(getattr(section, tier), (*path, "tiers", tier)) for tier in TIERS}

    def _pattern(
        self, section: written.PatternSection | None, path: Path
    ) -> PatternSettings | None:
        if section is None:
            return None
        listed = (self._model(name, (*path, "pattern", "explore")) for name in section.explore)
        given = section.model_dump(exclude={"explore"})
        return PatternSettings(**given, explore=tuple(dict.fromkeys(listed)))
