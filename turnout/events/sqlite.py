"""The default store: one SQLite file in WAL mode, shared by the processes of one machine."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from turnout.events.database import WAIT_SECONDS, Database
from turnout.schemas.errors import LogError

MEMORY = ":memory:"
_WAL_BYTES = 12 << 20
_ADVICE = {
    "SQLITE_NOTADB": "this is not a Turnout log; choose another file with --db",
    "SQLITE_FULL": "the disk is full; free some space and try again",
    "SQLITE_IOERR": "the disk refused a read or a write; check its free space and health",
    "SQLITE_READONLY": "the log or its folder is read-only; make both writable, or use --db",
    "SQLITE_CANTOPEN": "cannot be opened; check that it is a file in a writable folder",
    "SQLITE_CORRUPT": "the file is damaged; restore a backup, or try sqlite3's .recover",
    "SQLITE_BUSY": f"another process has held the write lock for {WAIT_SECONDS} s; stop it",
}


class Sqlite(Database):
    begin_writing = "BEGIN IMMEDIATE"

    def __init__(self, path: str, *, durable: bool) -> None:
        self.name = path if path == MEMORY else os.path.abspath(os.path.expanduser(path))
        self.address = self.name
        self.settings = [
            f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}",
            f"PRAGMA fullfsync={int(durable)}",
            f"PRAGMA wal_autocheckpoint={2 * _WAL_BYTES // 4096}",
            # Without a limit the file never shrinks, and its size would say nothing.
            f"PRAGMA journal_size_limit={_WAL_BYTES}",
        ]
        if path != MEMORY:
            _create_private(Path(self.name))
        options = {"isolation_level": None, "check_same_thread": False, "timeout": WAIT_SECONDS}
        url = sa.URL.create("sqlite", database=self.name)
        super().__init__(sa.create_engine(url, connect_args=options, poolclass=sa.NullPool))

    def tables(self) -> set[str]:
        return {name for (name,) in self.execute("SELECT name FROM sqlite_master")}

    def adopt(self) -> None:
        # Changing the journal mode ignores the busy timeout, so processes that open a new log
        # together have to wait for each other here.
        deadline = time.monotonic() + WAIT_SECONDS
        while True:
            try:
                self.execute("PRAGMA journal_mode=WAL")
                return
            except LogError as error:
                if _ADVICE["SQLITE_BUSY"] not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    def tidy(self) -> None:
        """A checkpoint waits for the disk. Left to SQLite, it falls on the largest commits."""
        with suppress(OSError):
            if os.stat(f"{self.name}-wal").st_size > _WAL_BYTES:
                self.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def scrub(self) -> None:
        self.execute("VACUUM")
        [(blocked, *_)] = self.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        if blocked:
            raise LogError(
                f"{self.name}: the text is erased, but a reader keeps old pages of it in the "
                "-wal file; stop that reader and forget again"
            )

    def explain(self, error: Exception) -> str:
        family = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
        return _ADVICE.get(family, str(error))


def _create_private(path: Path) -> None:
    """SQLite gives its -wal and -shm files the mode of the log, so one 0600 covers all three."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Opening a file that exists would, on closing it, drop this process's locks on it.
        if not path.exists():
            path.touch(mode=0o600)
        elif path.is_file() and path.stat().st_size == 0:
            path.chmod(0o600)
    except OSError as error:
        raise LogError(
            f"{path}: cannot be created ({error.strerror}); choose a writable place with --db"
        ) from None
