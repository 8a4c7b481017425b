"""The whole catalog. Importing a module of events is what registers them."""

from turnout.schemas import (
    conversation,
    councils,
    decision,
    delegation,
    edits,
    events,
    imports,
    learning,
    trials,
    unattended,
)
from turnout.schemas.catalog import BY_NAME

_MODULES = (
    decision,
    events,
    conversation,
    learning,
    delegation,
    edits,
    councils,
    trials,
    unattended,
    imports,
)
CATALOG = {
    name: kind
    for module in _MODULES  # In this order, whichever of them a program imported first.
    for name, kind in BY_NAME.items()
    if kind.payload.__module__ == module.__name__
}
