"""The `turnout` command: parse, call, render."""
