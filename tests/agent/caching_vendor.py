"""A simulated vendor of Messages with a prefix cache, by Anthropic's published rules.

A prompt is cached up to each marked block. A later one reads the longest cached prefix that ends
within twenty blocks of one of its own marks. Four characters of JSON are a token.
"""

import hashlib
import json
import re

from tests.servers import Raw, events_for

LOOK_BACK, SHORTEST = 20, 1024
_ASKS_FOR_SUMMARY = re.compile(r"Write a summary of .*? at most (\d+) words", re.S)


class CachingVendor:
    """A `Stub`'s script entry. `answer` gives the text and the calls for a request's body."""

    def __init__(self, answer, window=None):
        self._answer, self._window, self._cached = answer, window, set()
        self.summaries = 0

    def __call__(self, seen):
        prefixes, marks = _prefixes(seen.body)
        size = prefixes[-1][1]
        if self._window and size > self._window:
            said = f"prompt is too long: {size} tokens > {self._window} maximum"
            return Raw(400, {"error": {"type": "invalid_request_error", "message": said}})
        near = (prefixes[at] for mark in marks for at in range(max(mark - LOOK_BACK, 0), mark + 1))
        read = max((tokens for key, tokens in near if key in self._cached), default=0)
        marked = [prefixes[mark] for mark in marks if prefixes[mark][1] >= SHORTEST]
        self._cached.update(key for key, _ in marked)
        written = max(marked[-1][1] - read, 0) if marked else 0
        text, calls = self._reply(seen.body)
        output = (len(text) + len(json.dumps(calls))) // 4
        events = events_for(seen.path, text, calls, (size - read - written, output))
        counts = {"cache_read_input_tokens": read, "cache_creation_input_tokens": written}
        events[0]["message"]["usage"] |= counts
        return events

    def _reply(self, body):
        """A summary is as long as it may be, at six characters a word."""
        asked = _ASKS_FOR_SUMMARY.search(body["messages"][-1]["content"][-1].get("text", ""))
        if not asked:
            return self._answer(body)
        self.summaries += 1
        return f"Summary {self.summaries}." + " words" * int(asked[1]), []


def _prefixes(body):
    """A digest and a size for the prompt up to each block, and the places of the marked ones."""
    blocks = [*body.get("tools", ()), *body.get("system", ())]
    blocks += (block for message in body["messages"] for block in message["content"])
    digest, characters, prefixes = hashlib.sha256(body["model"].encode()), 0, []
    for block in blocks:
        text = json.dumps({k: v for k, v in block.items() if k != "cache_control"})
        digest.update(text.encode())
        characters += len(text)
        prefixes.append((digest.digest(), characters // 4))
    return prefixes, [at for at, block in enumerate(blocks) if "cache_control" in block]
