"""Working with history: transcripts, replay and reports."""
