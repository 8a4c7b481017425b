"""Why this model: one `route.decided` event, for a person."""

from __future__ import annotations

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from turnout.queries.decisions import Decision
from turnout.schemas.decision import ModelOption, PolicyEvaluation, RouteDecided, TurnInputs
from turnout.schemas.money import dollars
from turnout.schemas.text import count, excerpt
from turnout.views.style import grid, text

_MOST_OPTIONS = 8
# The marks differ in shape as well as in colour, so a pipe or a colour-blind reader loses nothing.
_LOOK = {
    "chose": ("✓", "bold green"),
    "rejected": ("✗", "red"),
    "deferred": ("○", "cyan"),
    "not_applicable": ("·", "dim"),
}


def trace(decision: Decision) -> RenderableType:
    when = f"{decision.inputs.local_time:%Y-%m-%d %H:%M:%S %z}"
    said = "(text forgotten)" if decision.message is None else f"“{excerpt(decision.message, 150)}”"
    chain = grid(1)
    for entry in decision.chain:
        mark, style = _LOOK.get(entry.verdict, ("?", ""))
        asked = entry.policy == "DELEGATE_REQUEST" and decision.inputs.client
        slot = "REQUESTED_MODEL" if asked else entry.policy
        chain.add_row(text((f"{mark} {slot}", style)), _entry(entry, style))
    facts = grid(1)
    facts.add_row("turn", text(f"{decision.turn_id} in session {decision.session_id}"))
    facts.add_row("input", text(_needs(decision.inputs)))
    for switch in decision.switches:
        facts.add_row("switch", text(f"{switch} (a turn of {count(switch.calls, 'call')})"))
    if decision.imported:
        facts.add_row("typed", text(f"{when}, without Turnout"))
    else:
        took = f"{when} in {decision.elapsed_ms:.2f} ms, policy {decision.policy_revision}"
        facts.add_row("decided", text(took))
    banners = grid(1, gap=1)
    for line in decision.notices:
        banners.add_row(text(("!", "yellow")), text((line, "yellow")))
    return Group(
        text((said, "italic")),
        headline(decision),
        Padding(chain, (1, 0, 1, 2), expand=False),
        *([Padding(banners, (0, 0, 1, 0), expand=False)] if decision.notices else []),
        Padding(facts, 0, style="dim", expand=False),
    )


def headline(decision: RouteDecided) -> Text:
    if decision.winner is None:
        return text(("No model available", "bold red"))
    return text("Chose ", (decision.chosen_model or "", "bold green"), f" ({decision.winner.why})")


def _entry(entry: PolicyEvaluation, style: str) -> RenderableType:
    shown = text((f"{entry.verdict} {entry.candidate_model}", style))
    if entry.candidate_model is None:
        shown = text((entry.reason, "dim"))
    elif entry.validation_failure:
        shown += text((f"\n{entry.failure}: ", style), entry.reason)
    elif entry.policy not in ("WORKSPACE_DEFAULT", "GLOBAL_DEFAULT"):
        shown += text(f"\n{entry.reason}")
    return (
        Group(shown, _evidence(entry.pattern_alternatives)) if entry.pattern_alternatives else shown
    )


def _evidence(options: list[ModelOption]) -> RenderableType:
    rows = grid(4, gap=1)
    rows.add_row("score", "quality", "cost", " n", "", style="dim")
    for option in options[:_MOST_OPTIONS]:
        quality = "" if option.quality is None else f"{option.quality:.2f}"
        rows.add_row(
            f"{option.score:.3f}",
            quality,
            dollars((option.cost_usd and round(option.cost_usd, 4)) or option.cost_usd),
            f"{option.sample_size:>2}",
            text(option.model),
        )
    if len(options) > _MOST_OPTIONS:
        rows.add_row("", "", "", "", f"and {len(options) - _MOST_OPTIONS} more", style="dim")
    return rows


def _needs(inputs: TurnInputs) -> str:
    client = inputs.client
    needs = {
        f"{inputs.request_kind} request from {(client and client.name) or 'a client'}": bool(
            client
        ),
        f"about {count(inputs.estimated_input_tokens, 'token')}": True,
        "images": inputs.has_images,
        "tools": inputs.has_tools,
        "a system prompt": inputs.has_system_prompt,
        "structured output": inputs.requires_structured_output,
        f"skills: {', '.join(inputs.skills)}": bool(inputs.skills),
    }
    return ", ".join(name for name, needed in needs.items() if needed)
