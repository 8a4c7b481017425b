"""The whole catalog. Importing a module of events is what registers them."""

from turnout.schemas import decision, events, learning
from turnout.schemas.catalog import BY_NAME

MODULES = (decision, events, learning)
CATALOG = BY_NAME
