"""Tools on the workspace's files. Every path is resolved, symlinks too, and must stay inside it."""

from __future__ import annotations

import base64
import os
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path, PurePosixPath

import re2
from msgspec.structs import replace

from turnout import Image
from turnout.agent.progress import Edited, tell
from turnout.agent.threads import off_loop
from turnout.agent.tools import masks
from turnout.agent.tools.globs import Glob
from turnout.agent.tools.rewriting import rewritten
from turnout.agent.tools.tool import ToolContext, ToolError
from turnout.agent.tools.workspace_walk import PRIVATE, LinkedSecrets, walk
from turnout.schemas import patches
from turnout.schemas.decoding import Decoded, decode, unix_lines
from turnout.schemas.messages import MAX_IMAGE_BYTES, image_type
from turnout.schemas.paths import Located, locate
from turnout.schemas.saving import save
from turnout.schemas.secrets import masks_in
from turnout.schemas.text import count

MEMORY = ".turnout/MEMORY.md"
MAX_FILE_BYTES = MAX_IMAGE_BYTES
_MOST_LINES, _MOST_FILES, _MOST_MATCHES = 1000, 500, 200
_MOST_SEARCHED = 20_000


def inside(context: ToolContext, path: str) -> Located:
    if context.turn.session.workspace is None:
        raise ToolError("This session has no workspace.")
    return locate(path, context.turn.session.workspace)


def _is_private(found: Located) -> bool:
    return found.private or found.real in LinkedSecrets(found.root)


async def _readable(context: ToolContext, path: str) -> Located:
    """Before an edit too: whether its `old` text is found would give the contents away."""
    found = inside(context, path)
    private = await off_loop(_is_private, found)
    if private and found.real.exists():
        leads = "" if found.name == path else f", which is {found.name}"
        await context.require(
            "read", f"Read {path}{leads}", "It may hold secrets for the model to see."
        )
    if private and inside(context, path) != found:
        raise ToolError(f"{path} changed while the user was asked; read it again.")
    return found


def _bytes(real: Path, path: str) -> bytes:
    if not real.is_file():
        raise ToolError(f"{path} is not a file." if real.exists() else f"{path} does not exist.")
    if real.stat().st_size > MAX_FILE_BYTES:
        raise ToolError(f"{path} is over {MAX_FILE_BYTES >> 20} MB.")
    return real.read_bytes()


async def read_file(
    context: ToolContext, path: str, start_line: int = 1, end_line: int | None = None
) -> str | Image:
    """Read a text file or an image in the workspace, up to 1,000 lines at a time."""
    data = await off_loop(_bytes, (await _readable(context, path)).real, path)
    context.touched.append(path)
    if (kind := image_type(data)) and context.turn.facts.supports_images:
        return Image(kind, base64.b64encode(data).decode())
    if (decoded := await off_loop(decode, data)) is None:
        raise ToolError(f"{path} is not text.")
    lines, first = decoded.text.removesuffix("\n").split("\n"), max(start_line, 1)
    last = min(end_line or len(lines), first + _MOST_LINES - 1, len(lines))
    partial = (
        f"\n[lines {first} to {last} of {len(lines)}]" if (first, last) != (1, len(lines)) else ""
    )
    return "\n".join(lines[first - 1 : last]) + partial + encoding_note(decoded)


def encoding_note(decoded: Decoded) -> str:
    return f"\n[{decoded.encoding.notice}]" if decoded.encoding.notice else ""


def _files(
    context: ToolContext, path: str, glob: str, private: list[str]
) -> Iterator[tuple[str, Path]]:
    """A glob with a slash may start from the workspace or from `path`. With `!` it leaves out.

    Likely secrets that it passes over, other than hidden files, are added to `private`.
    """
    top = inside(context, path)
    linked = LinkedSecrets(top.root)
    if not top.real.exists() or top.private or top.real in linked:
        raise ToolError(f"{path} does not exist, or is private.")
    negated, pattern = glob.startswith("!"), glob.removeprefix("!") or "*"
    anywhere = "/" not in pattern.rstrip("/")
    for start in (f"{top.root}/", "./", "/"):
        pattern = pattern.removeprefix(start)
    if pattern.endswith("/") or not pattern:
        pattern = f"{'**/' * anywhere}{pattern}**"
    wanted = Glob(pattern, anywhere=anywhere)
    asked_for = () if negated else wanted.names

    def fits(file: Path) -> bool:
        names = [file.relative_to(start).as_posix() for start in (top.root, top.real)]
        if negated:
            names += [str(folder) for each in names for folder in PurePosixPath(each).parents]
        return any(map(wanted.matches, names)) != negated

    def passed_over(file: Path, why: str) -> None:
        if why == PRIVATE and not file.name.startswith(".") and fits(file):
            private.append(file.relative_to(top.root).as_posix())

    files = walk(top.real, top.root, linked, asked_for, passed_over, all_tracked=True)
    for file in filter(fits, files if top.real.is_dir() else [top.real]):
        yield file.relative_to(top.root).as_posix(), file


def _listing(lines: Iterator[str], most: int, private: list[str]) -> str:
    found = list(islice(lines, most + 1))
    notes = [f"[only the first {most} are shown]"] if len(found) > most else []
    if private and not found:
        notes.append(f"[{count(len(private), 'likely secret')} skipped; read_file asks the user]")
    return "\n".join([*(found[:most] or ["Nothing found."]), *notes])


def list_files(context: ToolContext, path: str = ".", glob: str = "*") -> str:
    """List the files under a folder, without generated or private ones. Globs are ripgrep's."""
    private: list[str] = []
    return _listing(
        (name for name, _ in _files(context, path, glob, private)), _MOST_FILES, private
    )


def search(context: ToolContext, pattern: str, path: str = ".", glob: str = "*") -> str:
    """Find lines that match an RE2 regex."""
    options = re2.Options()
    options.log_errors = False
    try:
        find = re2.compile(f"(?m){pattern}", options).search
    except re2.error as error:
        problem = os.fsdecode(error.args[0]).replace("(?m)", "")
        raise ToolError(f"Not an RE2 regex ({problem}). Escape signs such as ( with \\.") from None
    private: list[str] = []

    def around(line: str) -> str:
        start = 0 if (match := find(line)).end() <= 300 else max(match.start() - 100, 0)
        return "…" * bool(start) + line[start : start + 300]

    def matches() -> Iterator[str]:
        for seen, (name, file) in enumerate(_files(context, path, glob, private)):
            if seen == _MOST_SEARCHED:
                yield f"[stopped after {seen:,} files; narrow the path]"
                return
            readable = os.access(file, os.R_OK) and file.stat().st_size < 2 << 20
            decoded = decode(file.read_bytes()) if readable else None
            if decoded and find(text := decoded.text):
                numbered = enumerate(text.split("\n"), 1)
                yield from (f"{name}:{n}:{around(line)}" for n, line in numbered if find(line))
                if decoded.encoding.notice:
                    yield f"[{name}: {decoded.encoding.notice}]"

    return _listing(matches(), _MOST_MATCHES, private)


async def write_file(context: ToolContext, path: str, content: str) -> str:
    """Create a file, or replace all of one."""
    return await change(context, path, lambda _: content)


async def edit_file(context: ToolContext, path: str, old: str, new: str) -> str:
    """Replace a piece of a file. `old` must occur exactly once."""
    return await change(context, path, lambda text: replaced(text, old, new))


def replaced(text: str, old: str, new: str) -> str:
    old = unix_lines(old)
    if old not in text and (marks := masks_in(old)):
        raise ToolError(masks.refusal(marks[0]))
    if not old or text.count(old) != 1:
        raise ToolError(f"`old` occurs {text.count(old)} times; it must occur once.")
    return text.replace(old, new)


async def change(context: ToolContext, path: str, edit: Callable[[str], str]) -> str:
    """Every write goes through here: checked, shown as a diff, approved, and then made at once."""
    found = await _readable(context, path)
    real, root, name = found.real, found.root, found.name
    guarded = [*context.turn.session.protected_paths(), os.path.realpath(root / ".turnout")]
    # In any case, for the file systems that ignore it. A git hook is a shell command in waiting.
    folded = Path(str(real).casefold())
    special = ".git" in (*folded.parts, *map(str.casefold, found.names))
    special = special or any(folded.is_relative_to(p.casefold()) for p in guarded)
    is_memory = real == Path(os.path.realpath(root / MEMORY))
    special = special or is_memory
    if special and context.is_worker:
        raise ToolError("A worker may not change the memory, the skills, the policy or the log.")
    before = await off_loop(_bytes, real, path) if real.exists() else None
    if (old := await off_loop(decode, before or b"")) is None:
        raise ToolError(f"{path} is not text, so it is left alone.")
    new = edit(old.text)
    if mark := masks.brought_in(old.text, new) or masks.brought_in(_existing(real, root), name):
        raise ToolError(masks.refusal(mark))
    after = await off_loop(rewritten, before or b"", old, new, name)
    shown = unix_lines(new) if "\r" in old.exact else new
    diff = await off_loop(patches.diff, old.text, shown, name)
    title = f"{'Create' if before is None else 'Change'} {name}"
    if is_memory:
        title += ", whose notes are sent to every model in later sessions"
    await context.require("write", title, diff, always_ask=special and name != MEMORY)
    if inside(context, path) != found or (real.read_bytes() if real.exists() else None) != before:
        raise ToolError(f"{path} changed while the user was asked; read it again.")
    context.touched.append(name)
    if after != before:
        edited = await off_loop(_write, context, found, before, after, old.encoding.codec)
        await tell(context._listener, edited)
    kept = "" if old.encoding.codec == "utf-8" else f", still in {old.encoding.name}"
    return f"Wrote {name}{kept}."


def _existing(real: Path, root: Path) -> str:
    """As much of the path as is there already."""
    there = next(each for each in (real, *real.parents) if each.exists())
    return there.as_posix().removeprefix(root.as_posix())


def _write(
    context: ToolContext, found: Located, before: bytes | None, after: bytes, codec: str
) -> Edited:
    """In one thread, so that no cancel comes between the write and its record."""
    whole = patches.edit_between(before, after, found.name, codec)
    whole = replace(whole, new_folders=sum(not each.exists() for each in found.real.parents))
    stored = patches.storable_edit(whole, before, private=_is_private(found))
    save(found.real, after)
    context.turn.session.edits.record(context.turn, context.call_id, stored, whole)
    return Edited(context.call_id, stored.path, stored.diff)
