"""Runs turns against real providers. It is a host like any other, built on the public interface.

The names in `__all__` are public. The others are for Turnout's own front ends.
"""

from turnout.adapters.base import Adapter, ReasoningDelta, Reply, Request, TextDelta
from turnout.adapters.fake import FakeModel
from turnout.adapters.sandbox import Sandbox, require as require
from turnout.agent.agent import Agent
from turnout.agent.attachments import (
    Attachments as Attachments,
    attachable as attachable,
    attachments_of as attachments_of,
)
from turnout.agent.checks import CHECK_SECONDS as CHECK_SECONDS
from turnout.agent.commands import (
    COMMANDS as COMMANDS,
    AgentCommand as AgentCommand,
    as_message as as_message,
    command_in as command_in,
    near_miss as near_miss,
)
from turnout.agent.escalating import CheckedWork as CheckedWork, ask_checked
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
from turnout.agent.tools.instructions import Instructions as Instructions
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
from turnout.agent.trees.merging import MergeConflict
from turnout.agent.trees.worktrees import Worktree as Worktree, Worktrees, source_of as source_of
from turnout.agent.undoing import tally as tally

__all__ = [
    "Adapter",
    "Agent",
    "Answer",
    "Approval",
    "Delegated",
    "Edited",
    "FakeModel",
    "MergeConflict",
    "Notice",
    "ReasoningDelta",
    "Refusal",
    "Reply",
    "Request",
    "Routed",
    "Sandbox",
    "TextDelta",
    "Tool",
    "ToolContext",
    "ToolError",
    "ToolFinished",
    "ToolOutput",
    "ToolStarted",
    "Worktrees",
    "ask_checked",
    "describe",
    "workspace_tools",
]
