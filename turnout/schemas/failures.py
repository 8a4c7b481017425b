"""Why a model call failed, and what each kind of failure means."""

from __future__ import annotations

from decimal import Decimal
from typing import Literal, NamedTuple

from turnout.schemas.errors import TurnoutError
from turnout.schemas.money import Usage

FailureClass = Literal[
    "rate_limit",
    "server_error",
    "network",
    "timeout",
    "auth",
    "billing",
    "context_overflow",
    "invalid_request",
    "cancelled",
]


class Meaning(NamedTuple):
    providers_fault: bool = False
    """It counts against the model's health, and another model may do better."""
    passing: bool = False
    """The same call may work a moment later."""
    whole_account: bool = False
    """Every model behind this key would fail too."""
    advice: str = ""


_MEANINGS: dict[FailureClass, Meaning] = {
    "rate_limit": Meaning(providers_fault=True, passing=True),
    "server_error": Meaning(providers_fault=True, passing=True),
    "network": Meaning(
        providers_fault=True,
        passing=True,
        advice="Check that the server is up and its address is right.",
    ),
    "timeout": Meaning(providers_fault=True),
    "auth": Meaning(
        providers_fault=True,
        whole_account=True,
        advice="Check the provider's key or sign-in; `turnout doctor --call` tries it again.",
    ),
    "billing": Meaning(
        providers_fault=True,
        whole_account=True,
        advice="The account is out of credit or quota; top it up, or use another provider.",
    ),
    "context_overflow": Meaning(
        advice="Send less, start a new session, or pick a model with a larger window."
    ),
    "invalid_request": Meaning(),
    "cancelled": Meaning(),
}


_NO_SUCH_MODEL = (
    "`turnout doctor` says whether it was retired, and `turnout models refresh` what is on offer."
)


def meaning(failure: FailureClass) -> Meaning:
    """A class that only a later release knows is held against no one."""
    return _MEANINGS.get(failure, Meaning())


class CallError(TurnoutError):
    """A model call failed. `failure` is its class, as `Turn.call_failed` takes it."""

    def __init__(
        self,
        failure: FailureClass,
        detail: str = "",
        *,
        retry_after: float | None = None,
        usage: Usage | None = None,
        final: bool = False,
        model_missing: bool = False,
    ) -> None:
        super().__init__(failure, detail)
        self.failure, self.retry_after = failure, retry_after
        self.detail = detail
        self.usage = usage
        """What the provider had reported before it failed."""
        self.cost_usd: Decimal | None = None
        """What the provider itself said that the attempt cost."""
        self.final = final
        """No call may take its place, on any model: it may already have changed files."""
        self.model_missing = model_missing
        """The provider has no such model, or none for this key. The class is `invalid_request`."""
        self.model = ""

    @property
    def providers_fault(self) -> bool:
        return self.model_missing or meaning(self.failure).providers_fault

    def __str__(self) -> str:
        said = f"{self.model or 'The call'} failed ({self.failure}): {self.detail or 'no detail'}"
        advice = _NO_SUCH_MODEL if self.model_missing else meaning(self.failure).advice
        return f"{said.rstrip('.')}. {advice}".rstrip()
