"""Several models on one question: protocols as transition tables, one driver, background jobs.

The names listed here are public.
"""

from turnout.council.councils import Councils
from turnout.council.results import Run
from turnout.council.state import Progress

__all__ = ["Councils", "Progress", "Run"]
