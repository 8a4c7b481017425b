"""Known secret shapes, and their masking before anything is stored."""

from typing import Any

import re2

# Each shape needs a vendor's prefix or framing. Entropy alone would flag hashes and test data.
_SHAPES = {
    "private-key": r"-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----(?:[\w+/=\s:,\\]|-\w){40,}"
    r"(?:-----END [A-Z ]*PRIVATE KEY[A-Z ]*-----)?",
    "api-key": r"\bsk-(?:(?:ant|proj|svcacct|admin|or)-[\w-]{16,}|[\w-]*[A-Za-z0-9]{20}[\w-]*)"
    r"|\b(?:xai-|gsk_|hf_|npm_|[sr]k_(?:live|test)_)[A-Za-z0-9]{20,}"
    r"|\bAIza[\w-]{30,}|\bpypi-AgE[\w-]{30,}",
    "aws-key": r"\b(?:AKIA|ASIA)[A-Z0-9]{16}\b"
    r"""|(?i:aws_secret_access_key)["']? ?[=:] ?["']?[A-Za-z0-9/+]{40}""",
    "git-token": r"\bgh[pousr]_[A-Za-z0-9]{20,}|\b(?:github_pat_|glpat-)[\w-]{20,}",
    "slack-token": r"\bxox[abeprs]-[A-Za-z0-9-]{10,}",
    "jwt": r"\beyJ[\w-]{8,}\.eyJ[\w-]{8,}\.[\w-]{8,}",
    "bearer-token": r"\b[Bb]earer [\w.~+/-]{24,}=*",
    "url-password": r"://[\w.%+-]+:[\w.%+~!*=-]{8,}@",
}
_ANY = re2.compile("|".join(f"(?:{shape})" for shape in _SHAPES.values()).encode())
_EACH = {kind: re2.compile(shape.encode()) for kind, shape in _SHAPES.items()}
# A Set answers "is there any?" without the Python wrapper's cost of building a match.
_DETECTOR = re2.Set.SearchSet()
_DETECTOR.Add(_ANY.pattern)
_DETECTOR.Compile()
_PLACEHOLDERS = (b"example", b"password", b"your_", b"your-", b"xxxxxx", b"changeme", b"secret@")


def _kind(secret: bytes) -> str:
    return next(kind for kind, shape in _EACH.items() if shape.match(secret))


def _blank(found: Any) -> bytes:
    kind = _kind(found[0])
    label = f"[masked:{kind}]"
    return (f"://{label}@" if kind == "url-password" else label).encode()


def mask(text: str) -> str:
    """The text as it may be stored: secrets replaced, lone surrogates too."""
    try:
        data = text.encode()
    except UnicodeEncodeError:
        data = text.encode(errors="replace")
        text = data.decode()
    return str(_ANY.sub(_blank, data).decode()) if _DETECTOR.Match(data) else text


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
    for match in _ANY.finditer(data):
        line, seen = line + data.count(b"\n", seen, match.start()), match.start()
        if not any(word in match[0].lower() for word in _PLACEHOLDERS):
            found.append((line, _kind(match[0])))
    return found
