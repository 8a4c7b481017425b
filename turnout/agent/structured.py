"""Answers that have to fit a JSON Schema."""

from __future__ import annotations

import json
import re
from typing import Any

from turnout import InputError
from turnout.schemas.text import too_deep

_FENCED = re.compile(r"```(?:json)?[ \t]*\n(.*?)\n[ \t]*```", re.DOTALL)


def find_json(text: str) -> Any:
    """The text as JSON, or its last fenced block, or what lies between its outermost braces."""
    braces = text[text.find("{") : text.rfind("}") + 1]
    fenced = _FENCED.findall(text) if text.count("```") <= 100 else []
    for candidate in (text, *fenced[-1:], braces):
        try:
            value = json.loads(candidate, parse_constant=_refuse)
        except (ValueError, RecursionError):
            continue
        if not too_deep(value):
            return value
    raise ValueError("the answer is not JSON")


def _refuse(constant: str) -> None:
    raise ValueError(constant)


class Shape:
    def __init__(self, schema: Any) -> None:
        import jsonschema
        import referencing

        if not isinstance(schema, dict) or too_deep(schema):
            raise InputError("a schema must be a JSON object, at most 100 levels deep")
        try:
            kind = jsonschema.validators.validator_for(schema, jsonschema.Draft202012Validator)
            kind.check_schema(schema)
        except (jsonschema.SchemaError, TypeError, AttributeError, RecursionError) as error:
            cause = getattr(error, "message", error)
            raise InputError(f"not a valid JSON Schema: {cause!s:.200}") from None
        self.schema = schema
        # With its own empty registry, a `$ref` to a URL is an error and not a download.
        self._validator = kind(schema, registry=referencing.Registry())

    def read(self, text: str) -> tuple[Any, str | None]:
        """The value, or else what is wrong with it."""
        from referencing.exceptions import Unresolvable

        try:
            value = find_json(text)
            error = next(self._validator.iter_errors(value), None)
        except (ValueError, Unresolvable, RecursionError) as problem:
            return None, f"{problem!s:.200}"
        return (None, f"{error.json_path}: {error.message:.200}") if error else (value, None)
