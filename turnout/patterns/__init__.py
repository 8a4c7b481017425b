"""Fingerprints of turns, and what models did on similar ones. Pure."""
