"""Agent CLIs as transports: one adapter, and a small recipe for each CLI."""
