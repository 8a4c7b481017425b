"""Which of a repository's files are its tests, or decide how they are run."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from itertools import islice

from turnout.agent.tools.globs import Glob

_TEST = re.compile(
    r"""(?:^|/)(?:(?i:tests?|specs?|testdata|e2e)|__tests__|__mocks__|__snapshots__)(?:/|$)
    | (?:^|/)(?:test_[^/]*|tests?\.\w+|conftest\.py)$
    | [._-](?:tests?|spec)\.\w+$
    | [a-z0-9]Tests?\.\w+$""",
    re.VERBOSE,
)
_RUNNER = re.compile(
    r"""(?:^|/)(?:\.?pytest\.(?:ini|toml)|tox\.ini|setup\.cfg|pyproject\.toml|noxfile\.py
    |(?:site|user)customize\.py|package\.json|(?:jest|vitest)\.config\.\w+|\.mocharc\.\w+|\.rspec
    |phpunit\.xml(?:\.dist)?|(?:GNU)?[Mm]akefile|[Jj]ustfile|Rakefile|\.npmrc|\.yarnrc(?:\.yml)?)$
    | (?:^|/)(?:node_modules|[^/]+\.(?:dist|egg)-info)(?:/|$)
    # Python would import one of these in place of the runner.
    | ^(?:src/)?(?:_?pytest|pluggy|unittest|doctest|nose2?)(?:[./]|$)""",
    re.VERBOSE,
)
_SCRIPT = re.compile(r"(?:^|[;&|(]|\b(?:ba|z)?sh |\b(?:python[\d.]*|node|ruby|perl) )\s*([\w./-]+)")
_CALLERS = ("Makefile", "package.json", "tox.ini", "justfile")
_CALLED = re.compile(r"[\w./-]*(?:\.(?:ba|z)?sh|\b(?:run[_-]?)?(?:tests?|ci)(?:\.\w+)?)\b(?!/)")
_MOST_SCRIPTS = 20


class ProtectedPaths:
    """Paths are from the repository's top, and the check runs in `prefix`. `read` gives a file."""

    def __init__(
        self, check: str, globs: Iterable[str], prefix: str, read: Callable[[str], str]
    ) -> None:
        self._globs = [Glob(glob, anywhere="/" not in glob) for glob in globs]
        self._within = f"{prefix}/" if prefix else ""
        scripts = [*_CALLERS, *(name.removeprefix("./") for name in _SCRIPT.findall(check))]
        # Of what those call in turn, any other program may be the very one that is under test.
        for script in islice(scripts, _MOST_SCRIPTS):
            called = (
                name.removeprefix("./") for name in _CALLED.findall(read(self._within + script))
            )
            scripts += [name for name in dict.fromkeys(called) if name not in scripts]
        self._scripts = set(scripts)

    def is_test(self, path: str) -> bool:
        own = path.removeprefix(self._within)
        return bool(_TEST.search(own)) or any(glob.matches(own) for glob in self._globs)

    def is_protected(self, path: str) -> bool:
        own = path.removeprefix(self._within)
        return own in self._scripts or self.is_test(path) or any(map(_RUNNER.search, (own, path)))
