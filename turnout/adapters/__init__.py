"""Provider wire formats and agent CLIs behind one streaming interface. Async only."""
