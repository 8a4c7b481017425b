"""The stored format."""

import sqlalchemy as sa

FORMAT = 1

metadata = sa.MetaData()
# SQLite keeps a table in the order of its key only when that key is spelt INTEGER.
_Position = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
# Ids are looked up by prefix, so they sort by their bytes, whatever the server's locale.
_Id = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")

meta = sa.Table(
    "turnout_meta",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("position", _Position, primary_key=True, autoincrement=False),
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("type", sa.Text, nullable=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("at", sa.BigInteger, nullable=False),
    sa.Column("session_id", _Id),
    sa.Column("turn_id", _Id),
    sa.Column("user_name", sa.Text, nullable=False),
    sa.Column("writer", sa.Text, nullable=False),
    sa.Column("payload", sa.Text, nullable=False),
)

contents = sa.Table(
    "contents",
    metadata,
    sa.Column("position", _Position, primary_key=True, autoincrement=False),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

snapshots = sa.Table(
    "snapshots",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("position", sa.BigInteger, nullable=False),
    sa.Column("checksum", sa.BigInteger, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

# Every index costs a page on each commit that touches it, so two of the three are partial.
# A query uses one only if it repeats the condition, literal and all.
IS_DECISION = events.c.type == sa.literal_column("'route.decided'")
OUTSIDE_TURNS = events.c.turn_id.is_(None)
TURNLESS = (
    "session.",
    "council.",
    "project.",
    "trial.",
    "routing.policy_",
    "pattern.outcome_",
    "history.files_",
)
"""Events whose type begins so never belong to a turn, so `events_outside_turns` has them all."""

sa.Index("events_by_session", events.c.session_id, events.c.position)
sa.Index("events_by_turn", events.c.turn_id, sqlite_where=IS_DECISION, postgresql_where=IS_DECISION)
sa.Index(
    "events_outside_turns",
    events.c.type,
    events.c.position,
    sqlite_where=OUTSIDE_TURNS,
    postgresql_where=OUTSIDE_TURNS,
)
