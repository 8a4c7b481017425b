"""What a caller may say about one run. What it leaves out comes from the policy's `council`."""

from __future__ import annotations

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from turnout.schemas import arguments
from turnout.schemas.councils import WorkTerms
from turnout.schemas.errors import InputError
from turnout.schemas.models import Effort
from turnout.schemas.policy import MAX_MEMBERS, MAX_ROUNDS

_Positive = Annotated[int, Meta(ge=1, le=10**12)]


class Options(Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    members: Annotated[list[str], Meta(max_length=MAX_MEMBERS)] = []
    """Models, each with any personas after it: `opus+security+critic`."""
    personas: list[str] = []
    """For every member."""
    arbiter: str | None = None
    """Adjudicates or synthesises: a model, `auto`, or for a consensus `host`."""
    choices: list[str] = []
    """The only answers that count in a vote, quorum or debate."""
    files: list[str] = []
    """Files, folders and globs."""
    diff: str | None = None
    """A git revision to attach the changes since."""
    roots: list[str] = []
    """The folders that files must lie in. By default, the current one."""
    allow_secrets: bool = False
    thoroughness: Annotated[float, Meta(ge=0, le=1)] | None = None
    rounds: Annotated[int, Meta(ge=1, le=MAX_ROUNDS)] | None = None
    min_answers: _Positive | None = None
    max_output_tokens: _Positive | None = None
    effort: Effort | None = None
    budget_tokens: _Positive | None = None
    budget_usd: Annotated[float, Meta(gt=0, le=10**9)] | None = None
    project: str | None = None
    session: str | None = None
    worktree: str | None = None
    """A worktree to take as the root, so that a review is of what its writer changed."""
    work: WorkTerms | None = None
    """Gives a single turn a worktree, and tools."""
    refresh: bool = False
    """Run it even if an identical request is running or recent."""

    @classmethod
    def checked(cls, given: dict[str, Any]) -> Options:
        """A single string will do for a list."""
        lists = ("members", "personas", "choices", "files", "roots")
        plain = {name: value for name, value in given.items() if value is not None}
        for name in lists & plain.keys():
            listed = plain[name] if isinstance(plain[name], list | tuple) else [plain[name]]
            plain[name] = list(map(str, listed))
        for path in (*plain.get("files", ()), *plain.get("roots", ())):
            arguments.path(path, "each file and root")
        # A subclass of str, such as an enum's member or numpy's, cannot be stored as it is.
        plain |= {name: "".join(value) for name, value in plain.items() if isinstance(value, str)}
        try:
            return msgspec.convert(plain, cls)
        except UnicodeError:
            raise InputError("an option holds half a character, which is not text") from None
        except msgspec.ValidationError as error:
            said, _, name = str(error).replace("`", "").partition(" - at $.")
            plainly = said.replace(" int", " a whole number").replace(" float", " a number")
            raise InputError(f"{name}: {plainly.lower()}" if name else said) from None
