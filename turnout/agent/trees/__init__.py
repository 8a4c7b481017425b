"""Copies of a checkout for a writer, and snapshots to compare with and go back to."""
