"""The whole catalog. Importing a module of events is what registers them."""

from turnout.schemas import decision, delegation, events, learning
from turnout.schemas.catalog import BY_NAME

MODULES = (decision, events, learning, delegation)
CATALOG = BY_NAME
