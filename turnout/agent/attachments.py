"""The files and pictures that go with a message, because it names them."""

from __future__ import annotations

import base64
import os
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from turnout import Image, InputError
from turnout.agent.tools.git import git
from turnout.agent.tools.mentions import NamedPath, dragged_pictures, mentions
from turnout.agent.tools.pictures import too_large
from turnout.agent.tools.tool import Approval
from turnout.agent.tools.workspace_walk import LinkedSecrets, excluded, is_always_generated, walk
from turnout.schemas.decoding import decode
from turnout.schemas.messages import MAX_IMAGE_BYTES, image_type
from turnout.schemas.paths import locate
from turnout.schemas.text import count

MOST_CHARACTERS = 200_000
_MOST_LISTED = 200_000


@dataclass
class Attachments:
    texts: list[str] = field(default_factory=list)
    images: list[Image] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What to tell the user of them."""
    problems: list[str] = field(default_factory=list)
    """Why something that the user meant to attach is not."""
    approvals: list[Approval] = field(default_factory=list)
    """Nothing may be sent until the user has agreed to each."""


def attachments_of(message: str, workspace: str | None, models: Collection[str]) -> Attachments:
    """A leading `@name` that is one of `models` picks that model, even if a file has its name."""
    found, seen = Attachments(), set()
    folder = workspace or os.getcwd()
    for each in [*mentions(message, folder), *dragged_pictures(message)]:
        key = (os.path.normpath(each.path), each.lines)
        if key in seen or (each.start == 0 and each.name.lower() in models):
            continue
        seen.add(key)
        try:
            _attach(each, folder, found)
        except InputError as error:
            found.problems.append(str(error))
        except OSError as error:
            found.problems.append(f"{each.name} cannot be read ({error.strerror}).")
    return found


def _attach(mention: NamedPath, folder: str, found: Attachments) -> None:
    name, path = mention.name, mention.path
    if not os.path.exists(path):
        # `@decorator`, `@scope/name` and `@/lib/x` are text. A name in a real folder is a slip.
        if name.find("/") > 0 and os.path.isdir(os.path.dirname(path)):
            raise InputError(f"{name} does not exist.")
        return
    if os.path.isdir(path):
        if name.strip("./"):
            found.notes.append(f"{name} is a folder, so it is not attached. The model can list it.")
        return
    place = locate(path, folder, "/")
    if not place.real.is_file():
        raise InputError(f"{name} is not a plain file.")
    with place.real.open("rb") as file:
        data = file.read(MAX_IMAGE_BYTES + 1)
    outside = not place.real.is_relative_to(os.path.realpath(folder))
    if kind := image_type(data):
        image = Image(kind, base64.b64encode(data).decode())
        if too_large(image):
            raise InputError(f"{name} is too large a picture for a model. Attach a smaller copy.")
        found.images.append(image)
        found.notes.append(f"Attached the picture {os.path.basename(name)}")
    else:
        _attach_text(mention, data, found)
    if place.private or (not outside and place.real in LinkedSecrets(place.root)):
        why = "It may hold secrets for the model to see."
    elif outside and not kind:
        why = f"It is outside the workspace: {place.real}"
    else:
        return
    found.approvals.append(Approval("read", f"Attach {name}", why, False, True))


def _attach_text(mention: NamedPath, data: bytes, found: Attachments) -> None:
    name = mention.name
    if len(data) > MAX_IMAGE_BYTES:
        raise InputError(f"{name} is over {MAX_IMAGE_BYTES >> 20} MB, too large to attach.")
    if (decoded := decode(data)) is None or data.startswith(b"%PDF-"):
        raise InputError(f"{name} is neither text nor a PNG, JPEG, GIF or WebP picture.")
    lines = decoded.text.removesuffix("\n").split("\n")
    if mention.lines:
        first, last = max(mention.lines[0], 1), min(mention.lines[1], len(lines))
        if first > last:
            raise InputError(f"{name} has no such lines; it has {len(lines):,}.")
        lines, name = lines[first - 1 : last], f"{name}:{first}-{last}"
    text = "\n".join(lines)
    if len(text) + sum(map(len, found.texts)) > MOST_CHARACTERS:
        raise InputError(
            f"{name} is too long: a message's files may have {MOST_CHARACTERS:,} characters. "
            f"Attach some of its lines, as in @{mention.name}:1-200."
        )
    found.texts.append(f'<attached_file path="{name}">\n{text}\n</attached_file>')
    guess = f"; {decoded.encoding.notice}" if decoded.encoding.notice else ""
    found.notes.append(f"Attached {name} ({count(len(lines), 'line')}{guess})")


def attachable(workspace: str) -> list[str]:
    """The workspace's files, without generated or private ones. Git knows them fastest."""
    root = Path(os.path.realpath(workspace))
    try:
        listed = git(root, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
        names = list(dict.fromkeys(filter(None, os.fsdecode(listed).split("\0"))))
    except InputError:
        names = []
    if not names:
        files = zip(walk(root, root, LinkedSecrets(root)), range(_MOST_LISTED // 10), strict=False)
        return [file.relative_to(root).as_posix() for file, _ in files]
    folders = {name.rpartition("/")[0] for name in names}
    generated = {each for each in folders if any(map(is_always_generated, each.split("/")))}
    kept = (name for name in names[:_MOST_LISTED] if name.rpartition("/")[0] not in generated)
    return [name for name in kept if not excluded(name)]
