"""Known secret shapes, and their masking before anything is stored."""

from typing import Any

import re2

# Each shape needs a vendor's prefix or framing. Entropy alone would flag hashes and test data.
# A short prefix has to begin a word, which in tool output may follow an escape such as `\\n`.
_START = r"(?:^|[^A-Za-z0-9]|\\[nrt]|%[0-9A-F]{2}|\[[0-9;]*m)"
_SHAPES = (
    (
        "private-key",
        r"(-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----(?:\s|\\[nr]|[\w-]+: [\w,-]+)*"
        r"(?:[A-Za-z0-9+/=]{20,}(?:\s|\\[nr])*)+"
        r"(?:[A-Za-z0-9+/=\s\\]{0,40}-----END [A-Z ]*PRIVATE KEY[A-Z ]*-----)?)",
    ),
    ("api-key", r"(sk-(?:ant|proj|svcacct|or-v1)-[\w-]{16,})"),
    ("api-key", _START + r"(sk-[\w-]{0,24}[A-Za-z0-9]{20}[\w-]*)"),
    ("api-key", _START + r"((?:xai-|gsk_|hf_|npm_|[sr]k_(?:live|test)_)[A-Za-z0-9]{20,})"),
    ("api-key", _START + r"((?:AIza|pypi-AgE)[\w-]{30,})"),
    ("aws-key", _START + r"((?:AKIA|ASIA)[A-Z0-9]{16})\b"),
    ("aws-key", r"""(?i:aws_secret_access_key)[\\"' ]*[=:][\\"' ]*([A-Za-z0-9/+]{40})"""),
    ("git-token", r"(gh[pousr]_[A-Za-z0-9]{20,}|(?:github_pat_|glpat-)[\w-]{20,})"),
    ("slack-token", r"(xox[abeprs]-[A-Za-z0-9-]{10,})"),
    ("jwt", r"(eyJ[\w-]{8,}\.eyJ[\w-]{8,}\.[\w-]{8,})"),
    ("bearer-token", r"[Bb]earer ([\w.~+/-]{20,}=*)"),
    ("url-password", r"""://[\w.%+-]*:([^\s/@"'<>{}\[\]$][^\s/@"'<>{}\[\]]*)@"""),
)
PREFIXES = ("sk-ant", "sk-proj", "AKIA", "AIza", "ghp_", "xoxb", "PRIVATE KEY")
"""Text that a rule will not find in a message, because masking takes it away."""

# One pass says which shapes occur at all. Each of those then gets a pass of its own, since a
# single alternation would rescan the text for every match.
_DETECTOR = re2.Set.SearchSet()
for _, _shape in _SHAPES:
    _DETECTOR.Add(_shape)
_DETECTOR.Compile()
_PLACEHOLDERS = (b"example", b"pass", b"your", b"xxxx", b"changeme", b"secret", b"****")


def _spans(data: bytes) -> list[tuple[int, int, str]]:
    spans = []
    for index in _DETECTOR.Match(data) or ():
        kind, shape = _SHAPES[index]
        for found in re2.finditer(shape.encode(), data):
            # "Bearer authentication/authorization" is prose.
            if kind != "bearer-token" or any(byte in b"0123456789" for byte in found[1]):
                spans.append((found.start(1), found.end(1), kind))
    return sorted(spans)


def mask(text: str) -> str:
    """The text as it may be stored: secrets replaced, lone surrogates too."""
    try:
        data = text.encode()
    except UnicodeEncodeError:
        data = text.encode(errors="replace")
        text = data.decode()
    if not _DETECTOR.Match(data):
        return text
    pieces, done = [], 0
    for start, end, kind in _spans(data):
        if start >= done:
            pieces += [data[done:start], f"[masked:{kind}]".encode()]
        done = max(done, end)
    return b"".join([*pieces, data[done:]]).decode()


def mask_all(value: Any) -> Any:
    """`mask` over every string of a JSON-like value."""
    if isinstance(value, str):
        return mask(value)
    if isinstance(value, dict):
        return {mask_all(key): mask_all(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(mask_all, value))
    return value


def find(text: str) -> list[tuple[int, str]]:
    """The line and kind of each likely secret. Obvious placeholders are passed over."""
    data = text.encode(errors="replace")
    found, line, seen = [], 1, 0
    for start, end, kind in _spans(data):
        line, seen = line + data.count(b"\n", seen, start), start
        secret = data[start:end].lower()
        # postgres://postgres:postgres@localhost is in half of all repositories.
        trivial = kind == "url-password" and (secret.isalpha() or len(secret) < 8)
        placeholder = kind != "private-key" and any(word in secret for word in _PLACEHOLDERS)
        if not trivial and not placeholder:
            found.append((line, kind))
    return list(dict.fromkeys(found))
