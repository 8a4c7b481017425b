"""A message and its attachments, from arguments, files and stdin."""

from __future__ import annotations

import base64
import os
import select
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from turnout import Image, InputError
from turnout.cli import output
from turnout.formats import NotText, json_values, lines
from turnout.schemas.arguments import MAX_MESSAGE_CHARACTERS
from turnout.schemas.messages import MAX_IMAGE_BYTES, image_type

_PIPE_SECONDS = 2


def sentence(words: list[str] | None) -> str | None:
    """A message that was typed without quotes."""
    return " ".join(words) if words else None


def question(message: str | None, *, stdin: bool = True) -> str:
    given = [] if message in (None, "-") else [message or ""]
    if message == "-" or (stdin and _is_piped(needed=message is None)):
        given.append(read_text("-").rstrip())
    if not "".join(given).strip():
        raise InputError("Give a message, or pipe one in.")
    return "\n\n".join(filter(None, given))


def _is_piped(*, needed: bool) -> bool:
    """An agent may start us on a pipe that it neither writes to nor closes.

    So a silent pipe is waited for only when a person is there to be told, or there is no message.
    """
    try:
        mode = os.fstat(sys.stdin.fileno()).st_mode
        if not stat.S_ISFIFO(mode):
            return stat.S_ISREG(mode) or (needed and not sys.stdin.isatty())
        if select.select([sys.stdin], [], [], _PIPE_SECONDS)[0]:
            return True
        if sys.stderr.isatty():
            output.warn("Waiting for the piped input. Ctrl-C stops.", "dim")
            return True
        if not needed:
            output.warn(
                "Nothing came on stdin, so it is ignored. To wait for it, add --file -", "dim"
            )
        return needed
    except (OSError, ValueError, AttributeError):
        return False


def read_text(name: str) -> str:
    with suppress(NotText):
        text = "".join(lines(name, limit=MAX_MESSAGE_CHARACTERS))
        if "\0" not in text:
            return text
    raise InputError(f"{name} is not text; attach a picture with --image")


def read_image(name: str) -> Image:
    try:
        with open(name, "rb") as file:
            data = file.read(MAX_IMAGE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror})") from None
    kind = image_type(data)
    if kind is None or len(data) > MAX_IMAGE_BYTES:
        raise InputError(
            f"{name}: give a PNG, JPEG, GIF or WebP of up to {MAX_IMAGE_BYTES >> 20} MB"
        )
    return Image(kind, base64.b64encode(data).decode())


def read_schema(name: str) -> Any:
    source = iter([name]) if name.lstrip().startswith("{") else lines(name, limit=1 << 20)
    values = [value for _, value in json_values(source, "--schema" if "{" in name else name)]
    if len(values) != 1:
        raise InputError(f"{name} must hold one JSON Schema")
    return values[0]


def require_writable(name: str, other_than: Iterable[str | None] = ()) -> None:
    """Before the work, so that it is not paid for and then lost."""
    real = os.path.realpath(name)
    if real in {os.path.realpath(each) for each in other_than if each}:
        raise InputError(f"{name} is one of this command's inputs; choose another file")
    if os.path.isdir(real) or not os.access(os.path.dirname(real), os.W_OK):
        raise InputError(f"{name} cannot be written; give a file in a folder that exists")
