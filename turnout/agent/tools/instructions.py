"""A project's instructions for agents: its AGENTS.md and CLAUDE.md files, and what they import."""

from __future__ import annotations

import os
import re
from functools import cached_property
from pathlib import Path

from turnout import InputError
from turnout.agent.tools.mentions import mentions
from turnout.agent.tools.workspace_walk import LinkedSecrets
from turnout.schemas.decoding import decode
from turnout.schemas.paths import LeadsOutside, Located, locate

MOST_CHARACTERS = 100_000
_NAMES = ("AGENTS.md", "CLAUDE.md", ".claude/CLAUDE.md", "CLAUDE.local.md")
_MOST_HOPS = 5  # As in Claude Code.
_ONLY_IMPORTS = re.compile(r"\s*(?:@\S+(?:\s+|\Z))*")


class Instructions:
    """Read from the workspace and each folder above it, as far as the root of its repository."""

    def __init__(self, workspace: str) -> None:
        self._workspace = here = Path(os.path.realpath(workspace))
        above = [here, *here.parents]
        self._root = next((each for each in above if os.path.exists(each / ".git")), here)
        self._room = MOST_CHARACTERS
        self._seen: set[Path | str] = set()
        self.notices: list[str] = []
        self.files: dict[str, str] = {}
        """Each file's text, by its path from the workspace. The outermost comes first."""
        # The nearest are read first, so that they are the last to be cut.
        for folder in above[: above.index(self._root) + 1]:
            own: dict[str, str] = {}
            for name in _NAMES:
                if os.path.lexists(folder / name):
                    own |= self._with_imports(folder / name, 0)
            self.files = own | self.files

    @cached_property
    def _linked(self) -> LinkedSecrets:
        return LinkedSecrets(self._root)

    def _with_imports(self, path: Path, hops: int) -> dict[str, str]:
        name = os.path.relpath(path, self._workspace)
        try:
            found = locate(path, self._root)
            if found.real in self._seen:
                return {}
            self._seen.add(found.real)
            text = self._text(found, name, is_plain=not hops and found.real == path)
        except LeadsOutside:
            return self._passed_over(name, "it leads out of the project")
        except InputError as error:
            return self._passed_over(name, str(error).rstrip("."))
        except OSError as error:
            return self._passed_over(name, str(error.strerror).lower())
        files = {}
        if text not in self._seen and not _ONLY_IMPORTS.fullmatch(text):
            self._seen.add(text)
            files = self._fitted(name, text)
        for each in mentions(text, str(found.real.parent)):
            if os.path.isfile(each.path) and hops < _MOST_HOPS:
                files |= self._with_imports(Path(each.path), hops + 1)
            elif os.path.isfile(each.path):
                self._passed_over(each.name, f"imports are followed only {_MOST_HOPS} deep")
        return files

    def _text(self, found: Located, name: str, *, is_plain: bool) -> str:
        if found.private or ".git" in found.names or (not is_plain and found.real in self._linked):
            raise InputError("it may hold secrets")
        if not found.real.is_file():
            raise InputError("it is not a file")
        with found.real.open("rb") as file:
            decoded = decode(file.read(8 * MOST_CHARACTERS))
        if decoded is None:
            raise InputError("it is not text")
        if decoded.encoding.notice:
            self.notices.append(f"{name}: {decoded.encoding.notice}")
        return decoded.text.strip()

    def _fitted(self, name: str, text: str) -> dict[str, str]:
        kept = text[: self._room]
        self._room -= len(kept)
        if kept == text:
            return {name: text}
        limit = f"a project's instructions may have {MOST_CHARACTERS:,} characters in all"
        if not kept:
            return self._passed_over(name, limit)
        self.notices.append(f"{name} is cut short: {limit}.")
        return {name: f"{kept}\n[The rest of this file is left out.]"}

    def _passed_over(self, name: str, why: str) -> dict[str, str]:
        self.notices.append(f"{name} is not read: {why}.")
        return {}
