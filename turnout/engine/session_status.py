"""A session as it stands now, for a front end's status line and banners."""

from __future__ import annotations

from decimal import Decimal

from msgspec import Struct

from turnout.engine.hot_reload import LivePolicy
from turnout.journal.journal import Journal
from turnout.queries.decisions import DECISIONS_ALONE
from turnout.queries.sessions import family_cost
from turnout.routing import notices
from turnout.routing.sizes import as_counted_by, compaction_limit, conversation_tokens
from turnout.schemas.catalog import DAY
from turnout.schemas.models import Model


class SessionStatus(Struct, frozen=True):
    model: str | None
    """The open turn's, or else the sticky model, or else the last turn's."""
    sticky: str | None
    cost_usd: Decimal
    """With its workers'."""
    unpriced_calls: int
    today_usd: Decimal
    unpriced_calls_today: int
    banners: dict[str, str]
    """By kind: swap, outage, budget, policy, suggestion. Each is gone once it no longer holds."""
    context_tokens: int = 0
    """The size of the conversation that the next call would be sent."""
    context_limit: int | None = None
    """The size at which the agent shortens it. None if there is no `compact_at` or known window."""


def session_status(journal: Journal, policy: LivePolicy, session_id: str) -> SessionStatus:
    """Call it with the journal held."""
    now, state = policy.sync(), journal.state
    models = policy.models(state.session(session_id).sticky)
    session, cost = state.session(session_id), family_cost(state, session_id)
    today, turn = state.world.spend.today(journal.user, now), journal.running_turn(session_id, now)
    last = journal.store.last(DECISIONS_ALONE, session=session_id)
    told = dict(enumerate(last.payload.notices if last else ()))
    topics = last.payload.notice_topics if last else {}
    said = {topic: told[index] for topic, index in topics.items() if index in told}
    down = dict.fromkeys(
        notices.outage(model.id, provider_wide=model.provider_wide)
        for model in models
        if model.status == "unavailable"
    )
    current = last and last.at // DAY == now // DAY
    current = current and last and last.payload.policy_revision == policy.book.revision
    banners = {
        "policy": policy.errors and notices.policy_broken(policy.errors),
        # The last turn's notice also says where routing went instead.
        "outage": "\n".join(said.get(banner.topic, banner.text) for banner in down),
        "budget": current and said.get(notices.BUDGET),
        "swap": turn and session.swap_pending and notices.swap_pending(session.sticky),
        "suggestion": turn and turn.suggestion and notices.disagrees(turn.model, turn.suggestion),
    }
    model = turn.model if turn else session.sticky or (last.payload.chosen_model if last else None)
    settings = policy.book.settings(session.workspace)
    guests = (last and last.payload.inputs.guests) or {}
    known = {name: guest.facts for name, guest in guests.items()} | {m.id: m.facts for m in models}
    facts = known.get(model or settings.default or policy.book.policy.global_default, Model())
    return SessionStatus(
        model,
        session.sticky,
        cost.usd,
        cost.unpriced_calls,
        today.usd,
        today.unpriced_calls,
        {kind: text for kind, text in banners.items() if text and isinstance(text, str)},
        as_counted_by(facts, conversation_tokens(session), session, known),
        compaction_limit(facts, settings.context.compact_at),
    )
