"""Checks on what a host passes in. The log is for good, so a wrong value must not reach it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import TypeVar

from turnout.schemas.errors import InputError, did_you_mean

MAX_MESSAGE_CHARACTERS = 32_000_000
_T = TypeVar("_T")


def whole(value: object, name: str) -> int:
    if (type(value) is int or isinstance(value, Integral)) and 0 <= int(value) <= 10**12:
        return int(value)
    raise InputError(f"{name} must be a whole number, 0 or more, not {value!r:.40}")


def number(value: object, name: str, most: float = math.inf) -> float:
    if isinstance(value, Real) and math.isfinite(value) and 0 <= float(value) <= most:
        return float(value)
    span = "0 or more" if most == math.inf else f"from 0 to {most:g}"
    raise InputError(f"{name} must be a number, {span}, not {value!r:.40}")


def one_of(value: _T, name: str, choices: Iterable[str]) -> _T:
    choices = tuple(choices)
    if value not in choices:
        hint = did_you_mean(str(value), choices) or f"; use one of {', '.join(choices)}"
        raise InputError(f'unknown {name} "{value!s:.40}"{hint}')
    return value


def text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a string, not {type(value).__name__}")
    if len(value) > MAX_MESSAGE_CHARACTERS:
        raise InputError(f"{name} is over the limit of {MAX_MESSAGE_CHARACTERS:,} characters")
    return value
