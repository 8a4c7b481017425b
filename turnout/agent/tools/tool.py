"""A tool: a typed function that a model may call."""

from __future__ import annotations

import inspect
import json
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass, field
from typing import Any, get_type_hints

from turnout import Image, Text, ToolCall, ToolResult, Turn, TurnoutError
from turnout.adapters.sandbox import Confinement
from turnout.agent.progress import Listener
from turnout.agent.threads import off_loop
from turnout.agent.tools import masks
from turnout.agent.tools.pictures import too_large
from turnout.schemas.delegation import DelegateFailure
from turnout.schemas.messages import INVALID_JSON, ToolDefinition
from turnout.schemas.secrets import masks_in
from turnout.schemas.text import clipped, well_formed

MAX_RESULT_CHARACTERS = 50_000


class ToolError(TurnoutError):
    """The tool could not do what was asked. The model is told why, and the turn goes on."""


class WorkerFailed(Exception):
    """Ends a worker's turn with one of delegation's failures."""

    def __init__(self, failure: DelegateFailure, detail: object = None) -> None:
        self.failure, self.detail = failure, detail


@dataclass(frozen=True)
class Approval:
    """What the user is asked to approve before a tool acts."""

    kind: str
    """`write`, `shell`, or a word of the host's own."""
    title: str
    detail: str
    """The diff, or the command."""
    by_worker: bool
    always_ask: bool
    """Ask even if the user has allowed everything of this kind."""


@dataclass(frozen=True)
class Refusal:
    """An approver may return this in place of False, to have the model told why."""

    reason: str

    def __bool__(self) -> bool:
        return False


Approver = Callable[[Approval], Awaitable[bool | Refusal]]


@dataclass
class ToolContext:
    """What a tool gets if it has a parameter of this type."""

    turn: Turn
    call_id: str
    is_worker: bool
    allowed: Collection[str]
    approver: Approver | None
    room: int = MAX_RESULT_CHARACTERS
    """The most characters of a result that the model is sent."""
    touched: list[str] = field(default_factory=list)
    """Add the paths that the tool read or wrote, for the rules on file types."""
    if_cancelled: str = ""
    """The result to record if the turn is cancelled while the tool runs."""
    _unasked: str | None = field(default=None, init=False, kw_only=True)
    _confinement: Confinement | None = field(default=None, init=False, kw_only=True)
    _listener: Listener | None = field(default=None, init=False, kw_only=True)

    async def require(
        self, kind: str, title: str, detail: str, *, always_ask: bool = False
    ) -> None:
        """Returns once this is allowed or approved. With no one to ask, it is refused."""
        if kind in self.allowed and not always_ask:
            return
        if self.approver is None:
            self._unasked = kind
            raise ToolError(
                f"Refused: {kind} needs the user's approval, and no one is there to ask."
            )
        answer = await self.approver(Approval(kind, title, detail, self.is_worker, always_ask))
        if isinstance(answer, Refusal) and answer.reason:
            raise ToolError(f"The user refused this, and said: {answer.reason}")
        if not answer:
            raise ToolError("The user refused this. Do not try it another way; ask what they want.")


class Tool:
    """The function's name, docstring and annotations tell the model how to call it.

    It returns text, an `Image` or a list of those. A plain function runs in a thread. Calls to
    a `concurrent` tool that stand together in one message run at once. A call whose arguments
    hold a `[masked:KIND]` mark is refused, unless the tool `takes_masks`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        for_workers: bool = True,
        concurrent: bool = False,
        takes_masks: bool = False,
    ) -> None:
        from pydantic import ConfigDict, create_model

        self._function, self.for_workers, self.concurrent = function, for_workers, concurrent
        self._takes_masks = takes_masks
        hints = get_type_hints(function, include_extras=True)
        self._context = [name for name, hint in hints.items() if hint is ToolContext]
        fields: dict[str, Any] = {
            name: (hints.get(name, Any), ... if each.default is each.empty else each.default)
            for name, each in inspect.signature(function).parameters.items()
            if name not in self._context
        }
        self.name = function.__name__
        self._input = create_model("Input", __config__=ConfigDict(extra="forbid"), **fields)
        about = " ".join((function.__doc__ or "").split())
        self.definition = ToolDefinition(self.name, about, lean(self._input.model_json_schema()))

    async def run(self, call: ToolCall, context: ToolContext) -> ToolResult:
        """Whatever goes wrong in a tool is a result for the model, not an end to the turn."""
        try:
            arguments = self._arguments(call) | dict.fromkeys(self._context, context)
            if inspect.iscoroutinefunction(self._function):
                returned = await self._function(**arguments)
            else:
                returned = await off_loop(self._function, **arguments)
        except WorkerFailed:
            raise
        except Exception as error:
            said = (
                str(error)
                if isinstance(error, TurnoutError)
                else f"{type(error).__name__}: {error}"
            )
            return ToolResult(call.id, (Text(_clipped(said, context.room)),), is_error=True)
        parts = returned if isinstance(returned, list) else [returned]
        shown: list[Text | Image] = []
        refused = 0
        for part in (part for part in parts if part is not None):
            if not isinstance(part, Image):
                shown.append(Text(_clipped(str(part), context.room)))
            elif problem := too_large(part):
                shown.append(Text(problem))
                refused += 1
            else:
                shown.append(part)
        return ToolResult(call.id, tuple(shown), is_error=0 < refused == len(shown))

    def _arguments(self, call: ToolCall) -> dict[str, Any]:
        from pydantic import ValidationError

        if INVALID_JSON in call.arguments:
            raise ToolError("The arguments were not a JSON object.")
        if not self._takes_masks and (marks := masks_in(json.dumps(call.arguments, default=str))):
            raise ToolError(masks.refusal(marks[0]))
        try:
            return dict(self._input.model_validate(call.arguments))
        except ValidationError as error:
            found = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5])
            raise ToolError(f"Wrong arguments. {'; '.join(found)}") from None


def lean(schema: Any, named: bool = False) -> Any:
    """Without pydantic's titles and defaults, which would be paid for on every call."""
    if isinstance(schema, list):
        return list(map(lean, schema))
    if not isinstance(schema, dict):
        return schema
    options = [] if named else schema.get("anyOf", [])
    # A field that may be left out need not also be said to take null.
    if len(options) == 2 and options[1] == {"type": "null"} and "default" in schema:
        return lean(options[0] | {key: value for key, value in schema.items() if key != "anyOf"})
    return {
        key: lean(value, not named and key in ("properties", "$defs"))
        for key, value in schema.items()
        if named or key not in ("title", "default")
    }


def _clipped(text: str, room: int) -> str:
    return clipped(well_formed(text), room, "; ask for less")
