"""Temporary folders that go when this process does, however that happens."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Its stdin ends when the owner closes it or dies. It tries again for a while, since the dead
# owner's commands may still be writing.
_CLEANER = """
import os, shutil, sys, time
folder, orderly = sys.argv[1], sys.stdin.read()
for attempt in range(1 if orderly else 6):
    for parent, names, _ in os.walk(folder):
        for name in names:
            if not os.path.islink(path := os.path.join(parent, name)):
                try:
                    os.chmod(path, 0o700)
                except OSError:
                    pass
    shutil.rmtree(folder, ignore_errors=True)
    time.sleep(0 if orderly else 0.4)
"""


@contextmanager
def scratch_folder(within: Path | None = None) -> Iterator[Path]:
    """Only its user can enter it. Leaving the block waits until it is gone."""
    folder = os.path.realpath(tempfile.mkdtemp(prefix="turnout-", dir=within))
    cleaner = subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _CLEANER, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env={},
        cwd="/",
        start_new_session=True,
    )
    try:
        yield Path(folder)
    finally:
        with suppress(OSError):
            cleaner.communicate(b"done")
