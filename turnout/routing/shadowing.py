"""Finds rules that an earlier rule always gets to first. It may miss one, but never cries wolf."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from turnout.routing.predicates import PREDICATES, When, leaves
from turnout.schemas.policy import Rule

Term = tuple[str, Any]


def shadowed(rules: Sequence[Rule]) -> Iterator[tuple[Rule, Rule]]:
    """Each shadowed rule, with the first rule that shadows it."""
    # A rule that needs a regex can only shadow rules with that very regex. Filing such rules by
    # it keeps a large policy from being compared pair by pair.
    earlier: dict[str | None, list[int]] = defaultdict(list)
    for index, rule in enumerate(rules):
        patterns = [value for name, value in leaves(rule.when) if name == "message_matches"]
        suspects = {other for key in (None, *patterns) for other in earlier.get(key, ())}
        for other in (rules[position] for position in sorted(suspects)):
            # The same condition with another model is how a fallback is written.
            fallback = other.when == rule.when and other.use != rule.use
            if not fallback and implies(rule.when, other.when):
                yield rule, other
                break
        earlier[rule.when.get("message_matches")].append(index)


def implies(this: When, that: When) -> bool:
    facts = list(_terms(this))
    return all(_guaranteed(facts, goal) for goal in _terms(that))


def _terms(when: When) -> Iterator[Term]:
    for name, argument in when.items():
        if name == "all_of":
            for part in argument:
                yield from _terms(part)
        else:
            yield name, argument


def _guaranteed(facts: list[Term], goal: Term) -> bool:
    name, wanted = goal
    for fact, given in facts:
        if fact == "any_of":
            if all(implies(option, {name: wanted}) for option in given):
                return True
        elif fact == name and (
            implies(wanted, given) if name == "not" else PREDICATES[name].implies(given, wanted)
        ):
            return True
    if name != "any_of":
        return False
    plain = [fact for fact in facts if fact[0] != "any_of"]
    return any(all(_guaranteed(plain, term) for term in _terms(option)) for option in wanted)
