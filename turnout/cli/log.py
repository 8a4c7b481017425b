"""Commands on the log itself: `log export|import|tail`, `forget` and `catalog`."""

from __future__ import annotations

import json
import os
import re
import sys
import time
from contextlib import suppress
from typing import Annotated

import typer

from turnout import Log, LogWriter
from turnout.cli import output
from turnout.cli.completion import session_ids
from turnout.cli.options import Config, Db, Json
from turnout.cli.sessions import open_log
from turnout.schemas import arguments
from turnout.schemas.all_events import CATALOG
from turnout.schemas.errors import LogError
from turnout.schemas.log_cursor import LogCursor
from turnout.schemas.text import count
from turnout.views import event_reference
from turnout.views.style import grid, text

app = typer.Typer(no_args_is_help=True)


# As UTF-8: DEL, the C1 controls, line separators, and the marks that reorder text.
_STEERING = re.compile(rb"\x7f|\xc2[\x80-\x9f]|\xe2\x80[\xa8-\xae]|\xe2\x81[\xa6-\xa9]")


def _escaped(line: bytes) -> bytes:
    """The same JSON, in a form that cannot steer a terminal or pass for two lines."""
    return _STEERING.sub(lambda found: b"\\u%04x" % ord(found[0].decode()), line)


@app.command()
def export(as_json: Json = False, config: Config = None, db: Db = None) -> None:
    """Write every event and its text to stdout. The result replays by itself."""
    with open_log(db) as log:
        sys.stdout.buffer.writelines(map(_escaped, log.export()))
    sys.stdout.buffer.flush()


@app.command("import")
def import_(
    file: Annotated[str, typer.Argument(help="An export, gzipped or not, or - for stdin.")] = "-",
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    """Fill an empty log from an export, or continue a log that the export begins with."""
    with LogWriter.open(db, create=True) as log:
        done = log.restore(file)
    there = f"; {done.already_present:,} were already there" if done.already_present else ""
    output.report(as_json, done._asdict(), f"Imported {count(done.added, 'event')}{there}.")


@app.command()
def tail(
    last: Annotated[int, typer.Option("--lines", "-n", min=0, help="Events to show.")] = 10,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Wait for new events.")] = False,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    """Write the latest events to stdout."""
    if follow:
        # So that there is something to follow, if no turn has made the log yet.
        with suppress(LogError):
            LogWriter.open(db, create=True).close()
    # A log that is not there yet has no events, whether it is named by the option or the variable.
    with Log.open(env={**os.environ, "TURNOUT_DB": db} if db else None) as log:
        _write_from(log, max(log.head() - last, 0), follow)


def _write_from(log: Log, position: int, follow: bool) -> None:
    def id_at(position: int) -> str | None:
        return next(
            (each.id for each in log.events(after=position - 1, limit=1, content=False)), None
        )

    away, place = False, LogCursor(position)
    while True:
        try:
            place.check(log.head(), id_at)
            for line in log.export(place.position):
                sys.stdout.buffer.write(_escaped(line))
                place.passed(place.position + 1, json.loads(line)["id"])
            away = False
        except LogError as error:
            if not follow:
                raise
            if not away:
                output.warn(f"{error}. Waiting for it.")
            away = True
        sys.stdout.buffer.flush()
        if not follow:
            return
        time.sleep(1 if away else 0.1)


def forget(
    session: Annotated[str, typer.Argument(autocompletion=session_ids, help="The session's id.")],
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    from turnout.cli import trees

    with LogWriter.open(db) as log:
        erased, not_scrubbed = log.forget(session)
    trees.after_forgetting(db, erased)
    others = f" and {count(len(erased) - 1, 'related session')}" if len(erased) > 1 else ""
    done = {"forgotten": erased, "not_scrubbed": not_scrubbed}
    output.report(as_json, done, f"Erased the text of {session}{others}.")
    if not_scrubbed:
        output.warn(f"The text could not be scrubbed from the server's files: {not_scrubbed}.")


def catalog(
    type: Annotated[str | None, typer.Argument(help="Print this type's JSON Schema.")] = None,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    if type is not None:
        output.show_json(
            event_reference.describe(CATALOG[arguments.one_of(type, "event type", CATALOG)])
        )
        return
    rows = grid(1)
    for kind in CATALOG.values():
        rows.add_row(text((kind.name, "cyan")), text(event_reference.summary(kind)))
    output.report(as_json, list(map(event_reference.describe, CATALOG.values())), rows)
