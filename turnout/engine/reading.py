"""Data files as people really have them: gzipped or not, in any Unicode encoding, or on stdin."""

from __future__ import annotations

import gzip
import io
import json
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from turnout.schemas.errors import InputError
from turnout.schemas.text import MAX_JSON_DEPTH, encoding_of, too_deep

MAX_LINE = 64 << 20


def lines(name: str, *, limit: int | None = None) -> Iterator[str]:
    """Each line with its `\\n`. `limit` bounds the characters, counted after unpacking."""
    number = total = 0
    try:
        with ExitStack() as stack:
            raw: Any = sys.stdin.buffer if name == "-" else stack.enter_context(open(name, "rb"))
            if raw.peek(2)[:2] == b"\x1f\x8b":
                raw = gzip.GzipFile(fileobj=raw)
            encoding = encoding_of(raw.peek(4)[:4])
            # Bad bytes are let through as surrogates, so that the error can name their line.
            errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
            file = io.TextIOWrapper(raw, encoding, errors)
            stack.callback(file.detach)
            while line := file.readline(MAX_LINE + 1):
                number, total = number + 1, total + len(line)
                if len(line) > MAX_LINE:
                    raise InputError(f"{name}:{number}: a line is over {MAX_LINE >> 20} MB")
                if limit and total > limit:
                    raise InputError(f"{name} is over the limit of {limit >> 20} MB; split it")
                if not line.isascii():
                    line.encode()
                # Files that were joined with `cat` keep a mark at each seam.
                yield line.removeprefix("\ufeff")
    except UnicodeError:
        raise InputError(f"{name}:{number or 1}: not valid text; save the file as UTF-8") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{name}: the gzip data is cut off or damaged; copy it again") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror})") from None


def filled(text: Iterator[str]) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    return ((number, line) for number, line in enumerate(text, 1) if line.strip(" \t\n\x1a"))


def json_values(source: Iterator[str], name: str) -> Iterator[tuple[int, Any]]:
    """The values of a JSON or JSON Lines file, each with the line on which it starts."""
    text, decoder = "".join(source).rstrip("\x1a \t\n"), json.JSONDecoder()
    at, line = 0, 1
    while at < len(text):
        if text[at].isspace():
            at, line = at + 1, line + (text[at] == "\n")
            continue
        try:
            value, end = decoder.raw_decode(text, at)
            if too_deep(value):
                raise RecursionError
        except json.JSONDecodeError as error:
            raise InputError(
                f"{name}:{error.lineno}: not valid JSON ({error.msg}, column {error.colno})"
            ) from None
        except RecursionError:
            raise InputError(f"{name}:{line}: nested over {MAX_JSON_DEPTH} levels deep") from None
        except ValueError:
            raise InputError(f"{name}:{line}: holds a number too long to read") from None
        yield line, value
        at, line = end, line + text.count("\n", at, end)
