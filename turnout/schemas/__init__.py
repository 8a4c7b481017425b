"""Values only: the event catalog, messages, the policy file, models and errors."""
