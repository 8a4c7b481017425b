"""A YAML document, checked against its sections. Each mistake is told with its line."""

from __future__ import annotations

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from turnout.policy.error_messages import reword
from turnout.policy.yaml_document import Document, Path
from turnout.schemas.errors import PolicyError, Problem

_Root = TypeVar("_Root", bound=BaseModel)


def validated(document: Document, root: type[_Root], least: str) -> _Root:
    """`least` is the smallest file that would do."""
    if not isinstance(document.data, dict):
        state = "is empty" if document.data is None else "is not a set of `key: value` lines"
        raise refusal([Problem(document.name, 1, f"the file {state}; it needs at least {least}")])
    try:
        return root.model_validate(document.data)
    except ValidationError as error:
        found = error.errors()
        # A misspelt key is also a missing one, and the first says it better.
        misspelt = {e["loc"][:-1] for e in found if e["type"] == "extra_forbidden"}
        found = [e for e in found if e["type"] != "missing" or e["loc"][:-1] not in misspelt]
        problems = [document.problem(e["loc"], reword(e, _key(e["loc"]), root)) for e in found]
        raise refusal(problems) from None


def _key(path: Path) -> str:
    return path[-1] if isinstance(path[-1], str) else f"each entry of {path[-2]}"


def refusal(problems: list[Problem]) -> PolicyError:
    return PolicyError(sorted(problems, key=lambda problem: problem.line or 0))
