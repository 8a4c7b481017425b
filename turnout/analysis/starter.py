"""`turnout init`: a first policy, made of what the user has."""

from __future__ import annotations

import asyncio
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct

from turnout.analysis import discovery
from turnout.analysis.discovery import LocalServer
from turnout.policy import catalog
from turnout.policy.editing import entry_lines, flow
from turnout.policy.file import PolicyFile
from turnout.policy.json_schema import policy_schema
from turnout.policy.model_section import ModelSection
from turnout.schemas import builtin
from turnout.schemas.errors import InputError
from turnout.schemas.models import TIERS, Tier
from turnout.schemas.secrets import mask
from turnout.schemas.text import count

MAX_LOCAL_MODELS = 30
_ALIASES: dict[Tier, str] = {"fast": "haiku", "balanced": "sonnet", "deep": "opus"}
_BILLIONS = re.compile(r"(?<![a-z0-9.])(\d+(?:\.\d+)?)([bm])(?![a-z0-9])", re.I)
_BUDGET = """
  - name: daily budget
    when:
      cost_today_exceeds_usd: 20.00
      switch_pays: true
    use: fast
"""
# Only for the vendor's own clients: `fast` is known to be its cheapest, and a planner's worker,
# which requests no model, keeps the tier that it was given.
_SMALL_JOBS = """
  - name: sub-agents and titles
    when:
      request_kind: [subagent, title]
      requested_model: '{vendor}:*'
      switch_pays: true
    use: fast
"""


class Sighting(Struct):
    subject: str
    used: bool
    detail: str


class Starter(Struct):
    path: str
    found: list[Sighting]
    tiers: dict[Tier, str]
    ready: bool
    """False when nothing was found, and the policy waits for a key."""


class _Supplier(NamedTuple):
    """One provider, with the models to write for it."""

    name: str
    entry: dict[str, Any]
    """Empty for a built-in provider as it is."""
    models: dict[str, dict[str, Any]]
    tiers: dict[Tier, str]
    metered: bool = False


def write_starter(
    path: Path,
    env: Mapping[str, str],
    *,
    force: bool = False,
    local: bool = False,
    servers: Sequence[str] = (),
) -> Starter:
    """The first that it finds takes the turns: a vendor's key, a local server, an agent CLI."""
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} already exists; edit it, or replace it with --force")
    found: list[Sighting] = []
    sources = list(_vendors(env, found))
    if local or servers or not sources:
        roots = discovery.addresses(servers, env)
        sources += _servers(asyncio.run(discovery.local_servers(roots)), found)
    sources += _clis(env, found, lead=not sources)
    written = sources or [_vendor("anthropic")]
    text = _text(written)
    PolicyFile(path).parse(text, datetime.now(UTC).date())
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o600)
    path.write_text(text, "utf-8")
    path.with_name("routing.schema.json").write_text(json.dumps(policy_schema(), indent=1), "utf-8")
    tiers = {tier: f"{written[0].name}:{written[0].tiers[tier]}" for tier in TIERS}
    return Starter(str(path), found, tiers, bool(sources))


def _vendor(name: str) -> _Supplier:
    tiers = catalog.starter(name) or {}
    return _Supplier(name, {}, {model: {} for model in tiers.values()}, tiers, metered=True)


def _vendors(env: Mapping[str, str], found: list[Sighting]) -> Iterator[_Supplier]:
    for name, variable in discovery.keys(env).items():
        source = _vendor(name)
        advice = "" if source.tiers else f"; `turnout models add {name}:NAME` adds a model"
        found.append(Sighting(name, bool(source.tiers), f"{variable} is set{advice}"))
        if source.tiers:
            yield source


def _servers(servers: list[LocalServer], found: list[Sighting]) -> Iterator[_Supplier]:
    taken: list[str] = []
    for server in servers:
        provider = server.provider
        # Ollama passes a `cloud` model on to its own service, which is neither local nor free.
        models = {
            name: facts | {"price": {"input": 0, "output": 0}}
            for name, facts in server.models.items()
            if mask(name) == name and not name.endswith((":cloud", "-cloud"))
        }
        if provider and models:
            kind = provider.kind or "local"
            name = f"{kind}-{taken.count(kind) + 1}" if kind in taken else kind
            taken.append(kind)
            entry = {"transport": provider.transport, "base_url": provider.base_url}
            entry |= {"kind": provider.kind} if provider.kind and name != kind else {}
            tiers = _by_size(models)
            kept = list(dict.fromkeys([*tiers.values(), *models]))[:MAX_LOCAL_MODELS]
            some = f", of which {len(kept)} are written" * (len(kept) < len(models))
            found.append(
                Sighting(name, True, f"{server.address}, {count(len(models), 'model')}{some}")
            )
            entry = {} if builtin.PROVIDERS.get(name) == provider else entry
            yield _Supplier(name, entry, {model: _as_entry(models[model]) for model in kept}, tiers)
        elif provider or server.trouble:
            trouble = server.trouble or "None of its models runs on this machine."
            found.append(Sighting("server", False, mask(f"{server.address}: {trouble}")))
    if servers and not any(each.provider or each.trouble for each in servers):
        where = ", ".join(each.address.partition("://")[2] for each in servers)
        found.append(Sighting("server", False, f"none answers at {where}"))


def _as_entry(facts: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in facts.items() if key in ModelSection.model_fields}


def _by_size(models: Mapping[str, Mapping[str, Any]]) -> dict[Tier, str]:
    """Smallest to largest, among those that can use tools if any can."""

    def billions(name: str) -> float:
        if counted := models[name].get("parameters"):
            return float(counted / 1e9)
        size = _BILLIONS.search(name)
        # A name with no size, such as `mistral:latest`, is most often a model of about this many.
        return float(size[1]) / (1000 if size[2] in "mM" else 1) if size else 7

    able = [name for name, facts in models.items() if facts.get("supports_tools", True)]
    ranked = sorted(able or models, key=billions)
    return {"fast": ranked[0], "balanced": ranked[len(ranked) // 2], "deep": ranked[-1]}


def _clis(env: Mapping[str, str], found: list[Sighting], *, lead: bool) -> list[_Supplier]:
    sources = []
    for kind, path in discovery.agent_clis(env).items():
        name, entry = discovery.cli_provider(kind)
        if kind in builtin.ALWAYS_WRITE:
            found.append(Sighting(name, False, f"{path} is left out: it has no read-only mode"))
            continue
        found.append(Sighting(name, True, f"{path}, as @{name}"))
        # Only claude's login is known to take the model names of its vendor's API.
        tiers = catalog.starter("anthropic") if lead and kind == "claude" else None
        tiers = tiers or dict.fromkeys(TIERS, "default")
        models: dict[str, dict[str, Any]] = {model: {} for model in tiers.values()}
        models[tiers["balanced"]] = {"aliases": [name]}
        sources.append(_Supplier(name, entry, models, tiers))
    return sources


def _text(sources: list[_Supplier]) -> str:
    lead, lines = sources[0], ["models:"]
    for source in sources:
        for model, facts in source.models.items():
            role = _role(source, model, named=source is lead)
            lines += entry_lines(f"{source.name}:{model}", role | facts | role)
    # A model has one tier, so one that stands for several has to be named for each.
    if len(set(lead.tiers.values())) < len(TIERS):
        lines += ["", f"tiers: {flow({tier: tier for tier in TIERS})}"]
    if entries := [f"  {each.name}: {flow(each.entry)}" for each in sources if each.entry]:
        lines += ["", "providers:", *entries]
    template = files("turnout.analysis").joinpath("starter.yaml").read_text("utf-8")
    return template.format(
        budget=_BUDGET * lead.metered,
        small_jobs=_SMALL_JOBS.format(vendor=lead.name) * lead.metered,
        sections="\n".join(lines),
    )


def _role(source: _Supplier, model: str, *, named: bool) -> dict[str, Any]:
    tiers = [tier for tier in TIERS if source.tiers[tier] == model]
    role: dict[str, Any] = {}
    if tiers:
        role["tier"] = "balanced" if "balanced" in tiers else tiers[0]
    if tiers and named:
        own = source.models[model].get("aliases", [])
        role["aliases"] = [*tiers, *(_ALIASES[tier] for tier in tiers), *own]
    if tiers and "fast" not in tiers and source.entry.get("transport") != "cli":
        role["can_delegate"] = True
    return role
