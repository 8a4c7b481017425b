"""Runs turns against real providers. It is a host like any other, built on the public interface.

The names in `__all__` are public. The others are for Turnout's own front ends.
"""

from turnout.adapters.base import Adapter, ReasoningDelta, Reply, Request, TextDelta
from turnout.adapters.fake import FakeModel
from turnout.agent.agent import Agent
from turnout.agent.progress import (
    ENDINGS as ENDINGS,
    Answer,
    Delegated,
    Edited,
    Notice,
    Routed,
    ToolFinished,
    ToolOutput,
    ToolStarted,
    describe,
)
from turnout.agent.threads import off_loop as off_loop
from turnout.agent.tools.tool import (
    Approval,
    Approver as Approver,
    Refusal,
    Tool,
    ToolContext,
    ToolError,
    lean as lean,
)
from turnout.agent.tools.toolbox import workspace_tools

__all__ = [
    "Adapter",
    "Agent",
    "Answer",
    "Approval",
    "Delegated",
    "Edited",
    "FakeModel",
    "Notice",
    "ReasoningDelta",
    "Refusal",
    "Reply",
    "Request",
    "Routed",
    "TextDelta",
    "Tool",
    "ToolContext",
    "ToolError",
    "ToolFinished",
    "ToolOutput",
    "ToolStarted",
    "describe",
    "workspace_tools",
]
