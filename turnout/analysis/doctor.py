"""What is set up, what is not, and the one thing to do next."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, date, datetime, timedelta

from msgspec import Struct

from turnout.analysis import discovery
from turnout.analysis.model_uses import mentions, section
from turnout.analysis.provider_checks import Check, check_provider
from turnout.analysis.succession import LineEdit, line_edits, successor
from turnout.engine.router import Router
from turnout.events.store import open_log
from turnout.policy.editing import flow
from turnout.policy.file import PolicyFile
from turnout.policy.loader import Loaded
from turnout.policy.locations import find_policy
from turnout.queries.models import ModelStatus
from turnout.queries.reader import LogReader
from turnout.queries.undone import abandoned_snapshots
from turnout.queries.worktrees import next_commands, tree_records
from turnout.schemas.decision import NoModelAvailable
from turnout.schemas.errors import PolicyError, TurnoutError
from turnout.schemas.policy import Policy, is_retired, provider_of
from turnout.schemas.secrets import mask
from turnout.schemas.text import count, until

Caller = Callable[[str], str]
"""Makes one small call to a model and says what it cost, or raises `TurnoutError`."""
_SOON = timedelta(days=120)


class Checkup(Struct):
    checks: list[Check]
    next: str
    edits: list[LineEdit] = []
    """To the policy file, to move from outdated models to their successors."""


def checkup(
    config: str | None, db: str | None, env: Mapping[str, str], call: Caller | None = None
) -> Checkup:
    file, day = PolicyFile(find_policy(config, env)), datetime.now(UTC).date()
    checks = [*_policy(file, day), _log(db, env)]
    if broken := next((check for check in checks if check.status == "error"), None):
        return Checkup(checks, f"fix the {broken.subject}, then run `turnout doctor` again.")
    text = file.text(file.read())
    loaded = file.parse(text, day)
    policy, routed = loaded.policy, [mention.model for mention in mentions(loaded)]
    with Router.open(config, db, env=env, dry_run=True) as router:
        used = list(map(router.model, dict.fromkeys([*routed, *section(loaded, "models")])))
        checks += _worktrees(router.log)
        checks += (Check("undo", "warning", each.cut_short()) for each in abandoned_snapshots())
        # A model that is benched has been called, whether or not the policy names it.
        benched = _by_provider(each for each in router.models() if each.status == "unavailable")
    groups = _by_provider(used)
    reached = asyncio.run(_providers(groups, routed, policy.global_default, env))
    for check, models in zip(reached, groups.values(), strict=True):
        checks += [check, *_benches(benched.pop(check.subject, []))]
        can_call = models[0].status != "not_configured" and models[0].provider.transport != "host"
        if call and can_call and check.status != "error":
            checks.append(_call(models, call, day))
    checks += (check for models in benched.values() for check in _benches(models))
    # An agent CLI reports its own cost, or is paid for by subscription.
    if unpriced := [m.id for m in used if not (m.facts.price or m.provider.transport == "cli")]:
        checks.append(Check("policy", "warning", f"no price is known for {', '.join(unpriced)}"))
    outdated = {model.id: age for model in used if (age := _age(model, policy, day))}
    successors = {name: new for name in outdated if (new := successor(policy, name))}
    edits = line_edits(file, text, loaded, successors, day) if file.path else []
    checks += [*outdated.values(), *_unused(loaded, groups, env)]
    retired = [m.id for m in used if m.id in routed and is_retired(m.facts, day)]
    return Checkup(checks, _next(checks, used[0], retired, file, called=bool(call)), edits)


def _policy(file: PolicyFile, day: date) -> Iterator[Check]:
    try:
        policy, warnings = file.check(day)
    except PolicyError as error:
        yield from (Check("policy", "error", str(problem)) for problem in error.problems)
        return
    yield Check("policy", "ok", f"{file.name}, {count(len(policy.rules), 'global rule')}")
    yield from (Check("policy", "warning", str(warning)) for warning in warnings)


def _log(db: str | None, env: Mapping[str, str]) -> Check:
    try:
        with open_log(db, env, read_only=True) as store:
            if not store.exists:
                return Check("log", "note", f"{store.name} will be made by the first turn")
            return Check("log", "ok", f"{store.name}, {count(store.head(), 'event')}")
    except TurnoutError as error:
        return Check("log", "error", str(error))


def _worktrees(log: LogReader) -> Iterator[Check]:
    for tree in (each for each in tree_records(log) if each.is_on_disk):
        source = tree.origin.checkout if tree.origin else "a forgotten session"
        commands = next_commands(tree.id)[0 if tree.state == "open" else -1 :]
        yield Check("worktree", "note", "\n".join([f"{tree.id} is left, from {source}", *commands]))


async def _providers(
    groups: dict[str, list[ModelStatus]], routed: list[str], default: str, env: Mapping[str, str]
) -> list[Check]:
    return await asyncio.gather(*(check_provider(g, routed, default, env) for g in groups.values()))


def _by_provider(models: Iterable[ModelStatus]) -> dict[str, list[ModelStatus]]:
    groups: dict[str, list[ModelStatus]] = {}
    for model in models:
        groups.setdefault(provider_of(model.id), []).append(model)
    return groups


def _benches(down: list[ModelStatus]) -> Iterator[Check]:
    for model in down[:1] if down and down[0].provider_wide else down:
        name = provider_of(model.id)
        what = "every model" if model.provider_wide else model.id
        said = f"{what} is unavailable{until(model.until)} ({model.cause})"
        yield Check(name, "warning", f"{said}; `turnout models reset` lifts that now")


def _call(models: list[ModelStatus], call: Caller, day: date) -> Check:
    """To the first of them that stands a chance, which is the default if it is among them."""
    model = min(models, key=lambda m: (m.status == "unavailable", is_retired(m.facts, day)))
    name = provider_of(model.id)
    try:
        return Check(name, "ok", f"{model.id} answered: {call(model.id)}")
    except NoModelAvailable as error:
        reasons = (each.reason for each in error.decision.chain if each.verdict == "rejected")
        return Check(name, "error", f"{model.id} was not called: {next(reasons, error)}")
    except TurnoutError as error:
        return Check(name, "error", mask(str(error)))


def _age(model: ModelStatus, policy: Policy, day: date) -> Check | None:
    name, ends, following = provider_of(model.id), model.facts.retires, successor(policy, model.id)
    if ends and ends <= day + _SOON:
        verb = "was retired" if is_retired(model.facts, day) else "retires"
        instead = f"its successor is {following}" if following else f"see `turnout models {name}`"
        return Check(name, "warning", f"{model.id} {verb} on {ends}; {instead}")
    return Check(name, "note", f"{model.id} is superseded by {following}") if following else None


def _unused(loaded: Loaded, used: Mapping[str, object], env: Mapping[str, str]) -> Iterator[Check]:
    providers = loaded.policy.providers
    idle = dict.fromkeys(section(loaded, "providers"), "is set up")
    in_use = {variable for name in used for variable in providers[name].secret_variables}
    idle |= {
        name: f"{key} is set" for name, key in discovery.keys(env).items() if key not in in_use
    }
    for name in (name for name in idle if name not in used):
        advice = f"`turnout models add {name}:NAME` adds one"
        yield Check(name, "note", f"{idle[name]}, but the policy uses no model of it; {advice}")
    kinds = {provider.kind for provider in providers.values() if provider.transport == "cli"}
    for kind, path in discovery.agent_clis(env).items():
        if kind not in kinds:
            name, entry = discovery.cli_provider(kind)
            advice = (
                f"put `{name}: {flow(entry)}` under providers:, "
                f"then run `turnout models add {name}:default`"
            )
            yield Check(name, "note", f"{path} is not in the policy. To use it, {advice}")


def _next(
    checks: list[Check], default: ModelStatus, retired: list[str], file: PolicyFile, *, called: bool
) -> str:
    if default.status == "not_configured":
        init = (
            "`turnout init --force` replaces the policy"
            if file.path
            else "`turnout init` writes a policy"
        )
        return (
            f"the default model cannot be used, as {default.cause}. Fix that, or {init} "
            "with what you have. `turnout demo` needs nothing."
        )
    if failed := dict.fromkeys(check.subject for check in checks if check.status == "error"):
        return f"fix {', '.join(failed)}, then run `turnout doctor{' --call' * called}` again."
    if file.path is None:
        return "`turnout init` writes a policy with today's models."
    if retired:
        return f"replace {', '.join(retired)}, unless your endpoint still serves it."
    if default.status == "unavailable":
        return "fix what benched the default model, then run `turnout models reset`."
    return "`turnout ask hello`" + ", or `turnout doctor --call` to try each provider." * (
        not called
    )
