"""What leaving a warm cache is expected to cost, against staying. docs/switching.md has the sum."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from turnout.routing.context import Context
from turnout.routing.validation import validate
from turnout.schemas.catalog import SECOND
from turnout.schemas.decision import SwitchCost
from turnout.schemas.money import Price, Terms, Usage, rates_of
from turnout.schemas.tokens import estimate_tokens

NOTABLE_USD = Decimal("0.01")
_MOST_CALLS = 5
"""Those of a middling agent turn. A turn that a rule picks out may be far shorter than the mean."""
_CALL_TIME = 15 * SECOND


class Prospect(NamedTuple):
    """A turn's expected cost on one model, in dollars."""

    bringing: float
    """The conversation as it was last sent: read from the model's cache, or written to it."""
    rereading: float
    """The same, in the turn's further calls."""
    own: float
    """What the turn adds: its message, its tools' results and its output."""
    back: float
    """What the next turn pays on the warm model, for this one having been elsewhere."""


class _PerToken(NamedTuple):
    read: float
    write: float
    output: float


def warm_model(context: Context, wanted: str | None = None) -> str | None:
    """The one to stay on: the last to have a warm cache, if it can take the turn."""
    caches, models = context.session.caches, context.book.policy.models
    for model in reversed(caches.last):
        is_warm = model in models and caches.held(model, models[model], context.now)
        if is_warm and (model == wanted or validate(model, context) is None):
            return model
    return None


def expected_calls(context: Context) -> int:
    return min(context.session.pace.calls_a_turn, _MOST_CALLS)


def prospect(context: Context, home: str, model: str, price: Price, home_price: Price) -> Prospect:
    """Sizes are in the tokens of `home`, the warm model, until they are priced."""
    session, models, now = context.session, context.book.policy.models, context.now
    last, calls = session.caches.last[home], expected_calls(context)
    sent, inputs = last.tokens, context.inputs
    # An estimate of the whole differs from the provider's count by more than a turn adds.
    new = session.pace.last_output + models[home].scaled(estimate_tokens(context.text.message))
    if inputs.counted and not inputs.client:
        sent = min(sent, inputs.estimated_input_tokens)
        new = inputs.estimated_input_tokens - sent
    added = new + (calls - 1) * session.pace.growth_a_call
    more = models[home].characters_per_token / models[model].characters_per_token

    def rates(of: Price, ratio: float) -> _PerToken:
        found = rates_of(of, Usage(int((sent + new) * ratio)), Terms(now))
        write = found.long_write if last.for_an_hour else found.write
        return _PerToken(*(float(rate) * ratio for rate in (found.cached, write, found.output)))

    there, back = rates(price, more), 0.0
    held = min(session.caches.held(model, models[model], now) / more, sent)
    if model != home:
        # Staying renews the cache. Away, it ages, and the next message may come at any time.
        lapses = min((now - last.at + calls * _CALL_TIME) / last.lifetime(models[home]), 1)
        here, at_home = (
            rates(home_price, 1),
            min(session.caches.held(home, models[home], now), sent),
        )
        back = (sent - at_home + added + lapses * at_home) * (here.write - here.read)
    parts = (
        held * there.read + (sent - held) * there.write,
        (calls - 1) * sent * there.read,
        added * there.write + calls * session.pace.output_a_call * there.output,
        back,
    )
    return Prospect(*(part / 1_000_000 for part in parts))


def switch_to(model: str, context: Context) -> SwitchCost | None:
    """None if that is no switch: nothing is warm, or the model is the warm one."""
    if model in context.switches:
        return context.switches[model]
    home, models = warm_model(context, model), context.book.policy.models
    if home is None or home == model or model not in models:
        return None
    warm = context.session.caches.held(home, models[home], context.now)
    stay = move = back = None
    if (home_price := models[home].price) and (price := models[model].price):
        moved = prospect(context, home, model, price, home_price)
        stay = _usd(sum(prospect(context, home, home, home_price, home_price)))
        move, back = _usd(sum(moved)), _usd(moved.back)
    found = SwitchCost(home, model, warm, expected_calls(context), stay, move, back)
    return context.switches.setdefault(model, found)


def pays(model: str, otherwise: Callable[[], str | None], context: Context) -> bool:
    """With a price unknown, no one can say that it does.

    `otherwise` gives the model that runs if this one does not. Where that is not the warm one, the
    session would not stay anyway, and it is the one to beat.
    """
    if (switch := switch_to(model, context)) is None:
        return True
    rival = (other := otherwise()) and switch_to(other, context)
    bar = (rival.loss_usd or 0) if rival else 0
    return switch.loss_usd is not None and switch.loss_usd < bar


def loses(model: str, context: Context) -> SwitchCost | None:
    """The switch, if it loses enough to mention."""
    switch = switch_to(model, context)
    return switch if switch and (switch.loss_usd or 0) >= NOTABLE_USD else None


def _usd(amount: float) -> Decimal:
    return Decimal(f"{amount:.6f}")
