"""The log store: append-only events, their erasable content, and disposable snapshots."""
