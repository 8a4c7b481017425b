"""From a request to a plan: who sits, what they are shown, and what it may cost."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from datetime import date
from typing import NamedTuple

import msgspec

from turnout import Router
from turnout.council.attachments import Gathering
from turnout.council.estimates import RunEstimate, estimate
from turnout.council.options import Options
from turnout.council.projects import Projects, context_for
from turnout.council.protocols import PROTOCOLS
from turnout.council.work import with_worktree
from turnout.council.workspace_state import stamp
from turnout.policy import workspace_path
from turnout.queries.models import ModelStatus
from turnout.schemas import arguments, secrets
from turnout.schemas.advice import option, words
from turnout.schemas.arguments import label
from turnout.schemas.builtin import ALWAYS_WRITE
from turnout.schemas.catalog import moment
from turnout.schemas.councils import HOST, ROUTED, Asked, LeftOut, Material, Plan, Seat
from turnout.schemas.digests import digest
from turnout.schemas.errors import InputError, NoMembers
from turnout.schemas.models import TIERS
from turnout.schemas.money import amount
from turnout.schemas.personas import PERSONAS, SECURITY_TOPICS
from turnout.schemas.policy import Budget, Guest, Policy, is_retired, provider_of, with_guests
from turnout.schemas.text import until, well_formed
from turnout.schemas.words import mentions

# A model's tokens, which are no credentials.
_COUNTED_TOKENS = re.compile(
    r"(?:\b(?:many|fewer|million|number of|input|output|prompt|max|per)|\d[km]?)[ -]tokens?\b"
    r"|\btokens?[ -](?:count|limit|budget|usage|cost|per)",
    re.IGNORECASE,
)


class Depth(NamedTuple):
    members: int
    rounds: int
    parts: int
    context: int


def depth_of(thoroughness: float) -> Depth:
    if thoroughness < 0.35:
        return Depth(members=2, rounds=1, parts=2, context=1)
    if thoroughness < 0.65:
        return Depth(members=3, rounds=2, parts=3, context=4)
    return Depth(members=8, rounds=round(3 + (thoroughness - 0.65) / 0.35 * 2), parts=5, context=10)


class Prepared(NamedTuple):
    plan: Plan
    asked: Asked
    material: Material
    """As read. What is stored is masked."""
    estimate: RunEstimate
    refresh: bool
    join_seconds: float


def prepare(
    router: Router, protocol: str, question: str, options: Options, *, in_project: bool = True
) -> Prepared:
    """Without `in_project`, it stays outside the user's current project."""
    arguments.one_of(protocol, "protocol", PROTOCOLS)
    question = well_formed(arguments.text(question, "the question"))
    if not question.strip() and protocol != "review":
        raise InputError("Give a question.")
    if options.session and protocol != "turn":
        raise InputError("session is only for a single turn; a council has its own")
    options = with_worktree(router, protocol, options)
    in_force = router.policy()
    models, policy = {model.id: model for model in router.models()}, in_force.resolved
    if models.keys() != policy.models.keys():  # The file was saved between the two.
        return prepare(router, protocol, question, options, in_project=in_project)
    settings, projects = policy.council, Projects(router)
    depth = depth_of(
        settings.thoroughness if options.thoroughness is None else options.thoroughness
    )

    def resolve(name: str) -> str:
        found = router.model(name)
        return models.setdefault(found.id, found).id

    seats, absent, arbiter = [Seat(ROUTED, ROUTED)], [], None
    if protocol == "turn":
        router.jobs.picked(question, (options.roots or [os.getcwd()])[0], None)
    else:
        today = moment(router.jobs.now()).date()
        named = options.members or settings.members or _usual(models, depth.members, today)
        wanted = list(_seats(named, options.personas, question, policy, resolve))
        absent = [seat for seat in wanted if _unusable(models[seat.model])]
        seats = [seat for seat in wanted if not _unusable(models[seat.model])]
    left_out = [LeftOut(seat.name, _in_full(models[seat.model])) for seat in absent]
    asked_for = len(seats) + len(left_out)
    least = options.min_answers or min(settings.min_answers, max(asked_for, 1))
    if len(seats) < least:
        reasons = "".join(f"\n  {each.name}: {each.reason}" for each in left_out)
        raise NoMembers(
            f"It takes {least} usable members, and there are {len(seats)}. Name others with "
            f"{option('--members')}{', lower --min-answers,' * words().flags} or see "
            f"`turnout doctor`.{reasons}"
        )
    if protocol != "turn":
        arbiter = _arbiter(protocol, options.arbiter, settings.arbiter, seats, models, resolve)
    project = projects.resolve(options.project) if in_project and protocol != "turn" else None
    options.roots = [workspace_path(root) for root in options.roots or [os.getcwd()]]
    known = PERSONAS | settings.personas
    gathered = _gather(protocol, options)
    entries = projects.entries(project) if project else {}
    notes = projects.noted(entries) if entries else []
    context = context_for(question, entries, notes, depth.context)
    material = Material(
        tuple(gathered.files.values()),
        gathered.left_out,
        tuple(hit.text for hit in context.values()),
        {name: known[name].prompt for seat in seats for name in seat.personas},
        tuple(options.choices),
        context_positions=tuple(context),
        members_left_out=tuple(left_out),
        notices=tuple(gathered.notices),
    )
    if not options.allow_secrets:
        _refuse_secrets(question, material)
    usd = options.budget_usd and amount(options.budget_usd, "budget_usd")
    plan = Plan(
        protocol=protocol,
        seats=tuple(seats),
        arbiter=arbiter,
        rounds=options.rounds or (settings.max_rounds if protocol == "consensus" else depth.rounds),
        parts=depth.parts,
        min_answers=least,
        max_parallel=settings.max_parallel,
        max_output_tokens=options.max_output_tokens or settings.max_output_tokens,
        effort=options.effort,
        budget=Budget(options.budget_tokens or settings.budget.tokens, usd or settings.budget.usd),
        project=project,
        project_budget=settings.project_budget if project else Budget(),
        session=options.session and label(options.session, "a session id"),
        left_out=tuple(LeftOut(seat.name, _unusable(models[seat.model])) for seat in absent),
        work=options.work,
    )
    # A project's verdicts are left out of the key, since this run's own will be among them.
    same = (question, material.files, material.personas, material.choices, options.roots)
    key = digest(plan, same, notes, in_force.revision * (protocol == "turn"), size=16)
    given = msgspec.to_builtins(
        msgspec.structs.replace(options, refresh=False, allow_secrets=False)
    )
    called = models.keys() if protocol == "turn" else {arbiter, *(seat.model for seat in seats)}
    looks = any(
        model.provider.transport == "cli" and model.status != "not_configured"
        for model in models.values()
        if model.id in called
    )
    asked = Asked(question, key, given, stamp(options.roots[0], router.log.name) if looks else "")
    guests = {name: Guest(model.facts, model.provider) for name, model in models.items()}
    expected = estimate(plan, question, material, with_guests(policy, guests))
    return Prepared(plan, asked, material, expected, options.refresh, settings.join_minutes * 60)


def _unusable(model: ModelStatus) -> str:
    """Why it cannot sit, in fixed words that a payload may hold. Empty if it can."""
    if model.provider.transport == "cli" and model.provider.kind in ALWAYS_WRITE:
        return "it has no read-only mode, and a council never writes"
    return model.status.replace("_", " ") * (model.status in ("not_configured", "unavailable"))


def _in_full(model: ModelStatus) -> str:
    return ": ".join(filter(None, [_unusable(model), model.cause])) + until(model.until)


def _strength(model: ModelStatus) -> int:
    return TIERS.index(model.facts.tier or "balanced")


def _usual(models: dict[str, ModelStatus], count: int, today: date) -> list[str]:
    """The strongest model of each provider first, since models of one vendor err alike."""
    usable = [m for m in models.values() if not _unusable(m) and m.provider.transport != "host"]
    usable = [model for model in usable if not is_retired(model.facts, today)] or usable
    ranked = [model.id for model in sorted(usable, key=_strength, reverse=True)]
    firsts = {provider_of(name): name for name in reversed(ranked)}.values()
    return sorted(ranked, key=lambda name: name not in firsts)[:count]


def _is_on_topic(question: str, topics: tuple[str, ...]) -> bool:
    if topics == SECURITY_TOPICS:
        question = _COUNTED_TOKENS.sub(" ", question)
    return not topics or any(mentions(question, topic) for topic in topics)


def _seats(
    named: list[str] | tuple[str, ...],
    for_all: list[str],
    question: str,
    policy: Policy,
    resolve: Callable[[str], str],
) -> Iterator[Seat]:
    known, taken = PERSONAS | policy.council.personas, set[str]()
    for member in named:
        name, *own = member.split("+")
        personas = tuple(
            arguments.one_of(p.strip(), "persona", known) for p in dict.fromkeys(own + for_all)
        )
        bonuses = [
            persona.bonus
            for persona in map(known.__getitem__, personas)
            if _is_on_topic(question[:20_000], persona.topics)
        ]
        seat = first = "+".join([model := resolve(name), *personas])
        while seat in taken:
            seat = f"{first}#{sum(each.startswith(first) for each in taken) + 1}"
        taken.add(seat)
        yield Seat(seat, model, personas, max(bonuses, default=1.0))


def _arbiter(
    protocol: str,
    named: str | None,
    usual: str,
    seats: list[Seat],
    models: dict[str, ModelStatus],
    resolve: Callable[[str], str],
) -> str | None:
    how = PROTOCOLS[protocol]
    if named and not how.most_calls(Plan(protocol=protocol, seats=()))[1]:
        raise InputError(f"a {protocol} is counted, and has no arbiter")
    if how.needs_arbiter and not named:
        named = "auto" if usual == HOST and protocol != "consensus" else usual
    if named == HOST and protocol != "consensus":
        raise InputError("only a consensus can have the host as its arbiter")
    if named in (None, HOST):
        return named
    # `auto` stays among the members, so the text goes to no model that the user did not name.
    strongest = max((models[seat.model] for seat in seats), key=_strength).id
    model = strongest if named == "auto" else resolve(named or "")
    if _unusable(models[model]):
        why = _in_full(models[model])
        fix = f"Name another with {option('--arbiter')}."
        raise NoMembers(f"The arbiter {model} cannot be used ({why}). {fix}")
    if protocol == "consensus" and all(seat.model == model for seat in seats):
        raise InputError(f"{model} would review its own plan alone; add a member on another model")
    return model


def _gather(protocol: str, options: Options) -> Gathering:
    gathered = Gathering(options.roots, allow_secrets=options.allow_secrets)
    if base := options.diff or ("HEAD" if protocol == "review" and not options.files else None):
        gathered.add_diff(base)
    for given in options.files:
        gathered.add(given)
    if (protocol == "review" or options.files) and not gathered.files:
        reasons = "".join(f"\n  {each.name}: {each.reason}" for each in gathered.left_out[:10])
        job = "review" if protocol == "review" else "attach"
        fix = f"Give {option('--diff BASE', 'diff')} or {option('--file PATH', 'files')}."
        raise InputError(f"There is nothing to {job}. {fix}{reasons}")
    return gathered


def _refuse_secrets(question: str, material: Material) -> None:
    texts = [("the question", question), *((file.name, file.text) for file in material.files)]
    texts += [("a choice", choice) for choice in material.choices]
    found = [f"{name}:{line} ({kind})" for name, text in texts for line, kind in secrets.find(text)]
    if found:
        raise InputError(
            f"Nothing was sent, because this looks like a secret: {', '.join(found[:10])}. "
            f"Take it out, or allow it for this call with {option('--allow-secrets')}."
        )
