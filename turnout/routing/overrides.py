"""`@alias` at the start of a message."""

import re
from typing import NamedTuple

from turnout.schemas.errors import UnknownAlias
from turnout.schemas.policy import Names
from turnout.schemas.secrets import mask

_TOKEN = re.compile(r"@(\S{1,200})(?:\s+|\Z)")
# What is not a known name is a mistake only if it has a name's shape. `@src/app.py`, `@main.rs`
# and `@cache(1)` mention code; `@gpt-4.1` and `@openai:gpt-9` were meant as models.
_NAME = re.compile(r"[\w-]+(?:\.\d[\w-]*)*(?::[^\W\d]\S*)?[,:]?")


class Addressed(NamedTuple):
    override: str | None
    message: str


def split_override(text: str, names: Names) -> Addressed:
    if text.startswith("\\@"):
        return Addressed(None, text[1:])
    found = _TOKEN.match(text)
    if found is None:
        return Addressed(None, text)
    name, rest = found[1], text[found.end() :]
    if names.resolve(name):
        # With nothing after it there is no message to send, so the token is the message.
        return Addressed(name, rest) if found[0] != f"@{name}" else Addressed(None, text)
    if _NAME.fullmatch(name):
        raise unknown(name, names, "@")
    return Addressed(None, text)


def unknown(name: str, names: Names, sigil: str = "") -> UnknownAlias:
    name = mask(name)[:200]
    guess = names.suggest(name)
    hint = f' (did you mean "{sigil}{guess}"?)' if guess else ""
    fix = f" To send it as text, write \\@{name}." if sigil else ""
    message = f'Unknown model "{sigil}{name}"{hint}. `turnout models` lists the names.{fix}'
    return UnknownAlias(message, name, guess)
