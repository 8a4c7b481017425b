"""Which of a repository's files are its tests, or decide how they are run."""

from __future__ import annotations

import re
from collections.abc import Iterable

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
    |phpunit\.xml(?:\.dist)?|(?:GNU)?[Mm]akefile|[Jj]ustfile|Rakefile)$""",
    re.VERBOSE,
)
_SCRIPT = re.compile(r"(?:^|[;&|(]|\b(?:ba|z)?sh |\b(?:python[\d.]*|node|ruby|perl) )\s*([\w./-]+)")
_MODULE = re.compile(r"-m +(pytest|unittest|nose2?|tox|nox|doctest|coverage)\b")


class ProtectedPaths:
    """Paths are from the repository's top, and the check runs in `prefix`."""

    def __init__(self, check: str, globs: Iterable[str], prefix: str) -> None:
        self._globs = [Glob(glob, anywhere="/" not in glob) for glob in globs]
        self._within = f"{prefix}/" if prefix else ""
        self._scripts = {script.removeprefix("./") for script in _SCRIPT.findall(check)}
        # `python -m pytest` would run a pytest.py in its folder instead.
        self._modules = set(_MODULE.findall(check))

    def is_test(self, path: str) -> bool:
        own = path.removeprefix(self._within)
        return bool(_TEST.search(own)) or any(glob.matches(own) for glob in self._globs)

    def is_protected(self, path: str) -> bool:
        own = path.removeprefix(self._within)
        runs_them = own in self._scripts or re.split("[./]", own)[0] in self._modules
        return runs_them or self.is_test(path) or bool(_RUNNER.search(path))
