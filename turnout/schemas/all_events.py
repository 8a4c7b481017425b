"""The whole catalog. Importing a module of events is what registers them."""

from turnout.schemas import councils, decision, delegation, events, learning
from turnout.schemas.catalog import BY_NAME

MODULES = (decision, events, learning, delegation, councils)
CATALOG = BY_NAME
