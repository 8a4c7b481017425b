"""Runs turns against real providers. It is a host like any other, built on the public interface.

The names listed here are public.
"""

from turnout.adapters.base import Adapter, ReasoningDelta, Reply, Request, TextDelta
from turnout.adapters.fake import FakeModel
from turnout.agent.agent import Agent
from turnout.agent.progress import Answer, Notice, Routed

__all__ = [
    "Adapter",
    "Agent",
    "Answer",
    "FakeModel",
    "Notice",
    "ReasoningDelta",
    "Reply",
    "Request",
    "Routed",
    "TextDelta",
]
