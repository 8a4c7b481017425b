"""Reaching under a store."""

import sqlite3
from contextlib import closing

import psycopg


def row(position, type_="x", version=1, payload="{}", content=None, session="s", turn=None, at=0):
    return (position, "id", type_, version, at, session, turn, "user", "writer", payload, content)


def sql(db, statement):
    connect = psycopg.connect if "://" in str(db) else sqlite3.connect
    with closing(connect(db)) as connection:
        cursor = connection.execute(statement)
        found = cursor.fetchall() if cursor.description else []
        connection.commit()
        return found
