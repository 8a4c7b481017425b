"""Finds pattern settings by cross-validating the code that routes."""
