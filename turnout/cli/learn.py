"""Learned routing: `rate` and `learn`."""

from __future__ import annotations

from typing import Annotated

import typer

from turnout import LogWriter, Router
from turnout.cli import output
from turnout.cli.completion import session_ids
from turnout.cli.options import Config, Db, Json
from turnout.schemas import arguments
from turnout.schemas.errors import InputError
from turnout.schemas.text import count


def rate(
    words: Annotated[
        list[str],
        typer.Argument(metavar="[TURN] SCORE", help="0 to 1, good or bad. Default: the last turn."),
    ],
    session: Annotated[
        str | None,
        typer.Option(
            "--session",
            "-s",
            metavar="ID",
            autocompletion=session_ids,
            help="This session's last turn.",
        ),
    ] = None,
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    if len(words) > 2:
        raise InputError("Give a score, and at most one turn: turnout rate TURN 0.9")
    *turn, score = words
    if turn and len(score) >= 8 and "." not in score:  # A turn's id, given second.
        turn, score = [score], turn[0]
    with LogWriter.open(db) as log:
        rated = log.rate(turn[0] if turn else None, arguments.parse_score(score), session=session)
    output.report(as_json, rated._asdict(), str(rated))


def learn(
    file: Annotated[
        str, typer.Argument(help="JSON Lines, or CSV: prompt, model, score, cost_usd.")
    ],
    as_json: Json = False,
    config: Config = None,
    db: Db = None,
) -> None:
    with Router.open(config, db) as router:
        done = router.import_outcomes(file)
    said = f"Learned {count(done.added, 'outcome')}"
    said += f"; {done.already_present:,} were already known." if done.already_present else "."
    said += f" To take it back: turnout forget {done.session_id}" if done.added else ""
    output.report(as_json, done._asdict(), said)
