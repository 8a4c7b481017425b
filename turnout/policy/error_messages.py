"""Pydantic's findings in the words of someone who is editing a YAML file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel

from turnout.policy.sections import PolicyRoot
from turnout.policy.yaml_document import Path
from turnout.schemas.errors import did_you_mean
from turnout.schemas.models import TIERS

_NOT_KEYS = {
    "api_key": "the file never holds a key; put its variable's name in api_key_env",
    "fallback": "for a fallback, repeat the rule with another model",
}
_SHAPES = {
    "string_type": "must be text; quote it if it starts with [ or {",
    "list_type": "must be a list",
    "dict_type": "must hold `key: value` lines",
    "model_type": "must hold `key: value` lines",
    "too_short": "must not be empty",
    "string_too_short": "must not be empty",
}
_SCALARS = {
    "int_parsing": "must be a whole number in plain digits",
    "float_parsing": "must be a number such as 0.05",
    "decimal_parsing": "must be a number such as 5.00",
    "bool_parsing": "must be true or false",
}


def reword(error: Mapping[str, Any], key: str, root: type[BaseModel] = PolicyRoot) -> str:
    kind, path, given = error["type"], error["loc"], error["input"]
    if kind == "extra_forbidden":
        known = _keys_at(path[:-1], root)
        hint = f"; {_NOT_KEYS[key]}" if key in _NOT_KEYS else did_you_mean(key, known)
        if re.search(r"[^\S ]", key):
            hint = "; it holds a no-break space, so retype that line's spaces"
        return f'unknown key "{key}"{hint or "; expected one of " + ", ".join(known)}'
    if kind == "missing":
        if key in TIERS:
            return f'tiers lacks "{key}"; give all of fast, balanced and deep, or leave tiers out'
        return f'"{key}" is missing or blank' + (
            "; `when: {}` always matches" if key == "when" else ""
        )
    if key == "[key]":
        return "a name takes up to 40 letters, digits, - and _"
    if key == "schema_version":
        return f"schema_version {given} is not supported; this release reads version 1"
    if kind == "string_pattern_mismatch" and not str(given).strip():
        return f"{key} must not be blank"
    if kind == "value_error":
        return f"{key} {error['ctx']['error']}"
    if given is None:
        return f"{key} has no value"
    if kind in _SHAPES:
        return f"{key} {_SHAPES[kind]}"
    expected = _SCALARS.get(kind) or re.sub(r"^\w+ should", "must", error["msg"])
    return f'{key} {expected}, not "{given!s:.40}"'


def _keys_at(path: Path, section: type[BaseModel]) -> list[str]:
    keyed = False
    for step in path:
        if keyed or isinstance(step, int):
            keyed = False
            continue
        annotation = section.model_fields[step].annotation
        keyed = getattr(annotation, "__origin__", None) is dict
        options = (annotation, *get_args(annotation))
        section = next(o for o in options if isinstance(o, type) and issubclass(o, BaseModel))
    return list(section.model_fields)
