"""Matches a message against skill descriptions, by the words that they share."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache

_WORD = re.compile(r"[\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]+|[^\W_]+")
_SUFFIX = re.compile(r"(?<=\w{3})(?:ations?|ings?|ions?|ures?|ural|ers?|ies|ed|es|al|[sey])$")
_END = 1000
"""Characters read from each end of a long message: the request is rarely in the middle."""
_COMMON = frozenset(
    "a about all also an and any are as ask asked asks at be but by can could do does for from get "
    "has have help helps how i if in into is it its like make me more my need needs new no not of "
    "on one or other our out please should skill so some such than that the their them then there "
    "these they this to up us use used user uses using want wants was we what when where which who "
    "why will with work would you your".split()
)


@lru_cache(maxsize=8192)
def _stems(word: str) -> tuple[str, ...]:
    if word >= "\u3040":
        return tuple(word[i : i + 2] for i in range(max(len(word) - 1, 1)))
    return () if word in _COMMON or len(word) < 2 else (_SUFFIX.sub("", word),)


def terms(text: str) -> frozenset[str]:
    """The stems of a text's telling words."""
    return frozenset(stem for word in set(_WORD.findall(text.lower())) for stem in _stems(word))


class SkillIndex:
    def __init__(self, descriptions: Mapping[str, str]) -> None:
        self._skills = [
            (name, terms(name), terms(f"{name} {text}")) for name, text in descriptions.items()
        ]

    def matching(self, message: str) -> tuple[str, ...]:
        """A skill matches on its whole name, or on two or more words and a cosine of 0.15."""
        if not self._skills:
            return ()
        ends = message if len(message) <= 2 * _END else f"{message[:_END]} {message[-_END:]}"
        said = terms(ends)
        found = []
        for name, title, about in self._skills:
            shared = len(said & about)
            close = shared >= 2 and shared**2 >= 0.15**2 * len(said) * len(about)
            if close or (title and title <= said):
                found.append(name)
        return tuple(found)
