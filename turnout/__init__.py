"""Turnout picks the model for each turn of an agent conversation, says why, and can prove it.

The names listed here are the public interface.
"""

from typing import TYPE_CHECKING

from turnout.schemas.lazy import lazy_names
from turnout.schemas.version import VERSION

__version__ = VERSION

if TYPE_CHECKING:
    from turnout.analysis.log import Log as Log
    from turnout.engine.caller import SideRequest as SideRequest
    from turnout.engine.compaction import Compaction as Compaction
    from turnout.engine.log_writer import LogWriter as LogWriter
    from turnout.engine.router import Router as Router
    from turnout.engine.session import Session as Session, Turn as Turn
    from turnout.engine.session_status import SessionStatus as SessionStatus
    from turnout.queries.turns import TurnRecord as TurnRecord
    from turnout.schemas.catalog import Event as Event
    from turnout.schemas.clients import ClientRequest as ClientRequest
    from turnout.schemas.decision import (
        NoModelAvailable as NoModelAvailable,
        PolicyEvaluation as PolicyEvaluation,
        RouteDecided as RouteDecided,
    )
    from turnout.schemas.errors import (
        InputError as InputError,
        LogError as LogError,
        NoMembers as NoMembers,
        PolicyError as PolicyError,
        TurnError as TurnError,
        TurnoutError as TurnoutError,
        UnknownAlias as UnknownAlias,
    )
    from turnout.schemas.failures import CallError as CallError
    from turnout.schemas.messages import (
        Image as Image,
        Message as Message,
        Reasoning as Reasoning,
        Text as Text,
        ToolCall as ToolCall,
        ToolResult as ToolResult,
    )
    from turnout.schemas.money import Usage as Usage
    from turnout.schemas.tokens import estimate_tokens as estimate_tokens
else:
    __all__, __getattr__ = lazy_names(
        __name__,
        {
            "analysis.log": "Log",
            "engine.caller": "SideRequest",
            "engine.compaction": "Compaction",
            "engine.log_writer": "LogWriter",
            "engine.router": "Router",
            "engine.session": "Session Turn",
            "engine.session_status": "SessionStatus",
            "queries.turns": "TurnRecord",
            "schemas.catalog": "Event",
            "schemas.clients": "ClientRequest",
            "schemas.decision": "NoModelAvailable PolicyEvaluation RouteDecided",
            "schemas.errors": "InputError LogError NoMembers PolicyError TurnError TurnoutError "
            "UnknownAlias",
            "schemas.failures": "CallError",
            "schemas.messages": "Image Message Reasoning Text ToolCall ToolResult",
            "schemas.money": "Usage",
            "schemas.tokens": "estimate_tokens",
        },
    )

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
