"""A turn as a short vector of small integers: its words, its length and what is in play.

The values are small so that every dot product is exact in float32, whatever the order of its sums
and whichever BLAS computes it. A fingerprint is stored with its turn, so replay never makes one.
"""

from __future__ import annotations

import math
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from turnout.schemas.learning import Fingerprint

BUILT_IN = "words-1"
"""The name of this way of embedding. Any change to it needs a new name."""
DIMENSIONS = 512
NORM = 120
END = 1000
"""Characters read from each end of a long message. What is pasted sits in the middle."""

_TEXT, _LENGTH, _CONTEXT = slice(0, 464), slice(464, 488), slice(488, 512)
# Each part's share of the similarity. Two unrelated texts of one length score the second.
_TEXT_SHARE, _LENGTH_SHARE, _CONTEXT_SHARE = 0.85, 0.15, 0.1
# Scripts that put no spaces between words are read as pairs of characters.
_UNSPACED = re.compile(r"[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u9fff\uac00-\ud7af]{3,}")
_TOKEN = re.compile(r"\w+|[^\w\s]")
_DIGITS = re.compile(r"\d+")

Vector = NDArray[np.float64]


def fingerprint(
    message: str,
    *,
    context: Iterable[str] = (),
    embedding: tuple[str, Sequence[float]] | None = None,
) -> Fingerprint:
    """`context` names the files, tools and images in play. `embedding` stands in for the words."""
    vector = np.zeros(DIMENSIONS)
    text = _words(ends(message)) if embedding is None else _folded(embedding[1])
    vector[_TEXT] = _scaled(text, _TEXT_SHARE)
    vector[_LENGTH] = _length(round(8 * math.log2(len(message) + 1)))
    if in_play := dict.fromkeys(context, 1):
        vector[_CONTEXT] = _scaled(_hashed(in_play, _CONTEXT), _CONTEXT_SHARE)
    values = np.rint(_scaled(vector, NORM**2)).astype(np.int8)
    places = np.flatnonzero(values)
    packed = places.astype("<u2").tobytes() + values[places].tobytes()
    return Fingerprint(BUILT_IN if embedding is None else embedding[0], packed)


def ends(message: str) -> str:
    return message if len(message) <= 2 * END else f"{message[:END]}\n{message[-END:]}"


def unpack(print_: Fingerprint) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
    """The places that are not zero, and their values."""
    count = len(print_.vector) // 3
    places = np.frombuffer(print_.vector, "<u2", count).astype(np.intp) & (DIMENSIONS - 1)
    return places, np.frombuffer(print_.vector, np.int8, count, 2 * count)


def dense(print_: Fingerprint) -> NDArray[np.float32]:
    places, values = unpack(print_)
    vector = np.zeros(DIMENSIONS, np.float32)
    vector[places] = values
    return vector


def similarity(one: Fingerprint, other: Fingerprint) -> float:
    return float(dense(one) @ dense(other)) / NORM**2 if one.space == other.space else 0.0


def _words(text: str) -> Vector:
    if not text.isascii():
        text = _UNSPACED.sub(_pairs, unicodedata.normalize("NFKC", text))
    # Which number it is matters less than that it is one.
    return _hashed(Counter(_TOKEN.findall(_DIGITS.sub("0", text.lower()))), _TEXT)


def _pairs(run: re.Match[str]) -> str:
    return f" {' '.join(run[0][i : i + 2] for i in range(len(run[0]) - 1))} "


@lru_cache(maxsize=1 << 14)
def _feature(token: str) -> tuple[int, float]:
    """A token's hash and signed weight."""
    code = zlib.crc32(token.encode(errors="replace"))
    # Short words are mostly grammar, which unrelated requests share.
    weight = 0.5 if len(token) <= 3 and token.isascii() and token.isalpha() else 1.0
    return code, weight if code >> 31 else -weight


def _hashed(counts: dict[str, int], part: slice) -> Vector:
    size = part.stop - part.start
    places, weights = [], []
    for token, times in counts.items():
        code, weight = _feature(token)
        places.append(code % size)
        weights.append(weight if times == 1 else weight * math.sqrt(times))
    return np.bincount(np.array(places, np.intp), weights, size).astype(np.float64, copy=False)


def _folded(embedding: Sequence[float]) -> Vector:
    """Any number of dimensions in ours. The signs keep the extra ones from adding a bias."""
    values = np.asarray(embedding, np.float64)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError("an embedding must be a flat list of finite numbers")
    places = np.arange(values.size)
    signs = (places * 2654435761 >> 13 & 1) * 2 - 1
    return np.bincount(places % _TEXT.stop, values * signs, _TEXT.stop).astype(np.float64)


@lru_cache(maxsize=256)
def _length(eighths: int) -> Vector:
    """A soft bucket of log length, so that close lengths are partly alike."""
    centres = 2 + 0.75 * np.arange(_LENGTH.stop - _LENGTH.start)
    return _scaled(np.exp(-(((centres - min(eighths / 8, 19)) / 0.7) ** 2) / 2), _LENGTH_SHARE)


def _scaled(vector: Vector, square: float) -> Vector:
    size = float(vector @ vector)
    return vector * math.sqrt(square / size) if size else vector
