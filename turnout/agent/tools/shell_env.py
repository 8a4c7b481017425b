"""The environment of the shell tool's commands: no secrets, and nothing that waits for a person."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

from turnout.schemas import builtin
from turnout.schemas.providers import Provider, secret_parts
from turnout.schemas.secrets import mask

# Matched against a name's words, in capitals and joined by underscores.
_SECRET_NAME = re.compile(
    r"""
      (?:PASSWORD|PASSWD|PASSPHRASE|PASSCODE|SECRET|TOKEN|CREDENTIAL)S?(?:_|$)
    | (?:^|_)(?:API|ACCESS|SECRET|PRIVATE|AUTH|APP|MASTER|LICENSE)?KEYS?(?:_|$)
    | (?:^|_)(?:DB|PG|SSH|SQL|MYSQL|REDIS|SMTP|MAIL|FTP|USER|ADMIN|ROOT|STORE|KEY)?PASS(?:_|$)
    | (?:_|^DB)(?:PWD|PW|PSW|PSWD)(?:_|$)
    | (?:^|_)(?:PAT|PSK|AUTH|AUTHORIZATION|BEARER|JWT|CREDS|COOKIE|WEBHOOK|WEBHOOK_URL)$
    """,
    re.VERBOSE,
)
_SETTING_NAME = re.compile(
    r"_(?:DIR|PATH|FILE|LIMIT|TIMEOUT|TTL|RATE|COUNT|LENGTH|SIZE|ENABLED|BACKEND|THRESHOLD)$"
    r"|(?:^|_)(?:MAX|MIN|NUM)_(?:[A-Z]+_)?(?:TOKENS|KEYS)$"
)
_SWITCHES = ("", "0", "1", "true", "false", "yes", "no", "on", "off")
_CONNECTION_STRING = re.compile(r"(?i)(?:^|[; ])(?:password|pwd|accountkey|sharedaccesskey)=[^; ]")
_GIT_SETTINGS = ("GIT_CONFIG_COUNT", "GIT_CONFIG_KEY_", "GIT_CONFIG_VALUE_")
_SECRET_GIT_SETTING = re.compile(r"(?i)extraheader|pass(?:word)?\b|token|secret|https?://[^/\s]*@")
# Through these, gpg would ask for a passphrase on the user's own terminal.
_TERMINALS = ("GPG_TTY", "SSH_TTY")
_UNATTENDED = {
    # git keeps the message that it has, as in a merge, and stops if it has none.
    **dict.fromkeys(("GIT_EDITOR", "GIT_SEQUENCE_EDITOR"), "true"),
    **dict.fromkeys(("EDITOR", "VISUAL", "SUDO_ASKPASS"), "false"),
    **dict.fromkeys(("PAGER", "GIT_PAGER", "MANPAGER", "GH_PAGER"), "cat"),
    "GIT_TERMINAL_PROMPT": "0",
    "GIT_ASKPASS": "",
    "SSH_ASKPASS_REQUIRE": "never",
    "GCM_INTERACTIVE": "never",
    "DEBIAN_FRONTEND": "noninteractive",
}


def shell_environment(env: Mapping[str, str], providers: Iterable[Provider]) -> dict[str, str]:
    every = (*providers, *builtin.PROVIDERS.values())
    named = {name for provider in every for name in provider.secret_variables}
    # A key may be exported under a second name too. A short one is a local server's placeholder.
    keys = [key for name in named for key in secret_parts(env.get(name, "")) if len(key) >= 12]
    kept = {
        name: value
        for name, value in env.items()
        if name not in named
        and name not in _TERMINALS
        and not name.startswith(_GIT_SETTINGS)
        and not any(key in value for key in keys)
        and not _looks_secret(name, value)
    }
    return kept | _git_settings(env, keys) | _UNATTENDED


def in_shell(command: str) -> list[str]:
    return [shutil.which("bash") or "/bin/sh", "-c", command]


def own_temporary(folder: Path, *, caches: bool) -> dict[str, str]:
    """In a sandbox the home folder cannot be written, so tools' caches move there too."""
    names = ("TMPDIR", "TMP", "TEMP", *("XDG_CACHE_HOME", "npm_config_cache") * caches)
    return dict.fromkeys(names, str(folder))


def _git_settings(env: Mapping[str, str], keys: list[str]) -> dict[str, str]:
    """Those that hold no secret, numbered afresh, since git refuses to run if there is a gap."""
    count, kept = env.get("GIT_CONFIG_COUNT", ""), list[tuple[str, str]]()
    for number in range(min(int(count), len(env)) if re.fullmatch("[0-9]{1,9}", count) else 0):
        name, value = env.get(f"GIT_CONFIG_KEY_{number}"), env.get(f"GIT_CONFIG_VALUE_{number}")
        both = f"{name}={value}"
        secret = _SECRET_GIT_SETTING.search(both) or any(key in both for key in keys)
        if name and value is not None and not secret and mask(both) == both:
            kept.append((name, value))
    settings = {"GIT_CONFIG_COUNT": str(len(kept))} if kept else {}
    for number, (name, value) in enumerate(kept):
        settings |= {f"GIT_CONFIG_KEY_{number}": name, f"GIT_CONFIG_VALUE_{number}": value}
    return settings


def _looks_secret(name: str, value: str) -> bool:
    if name == "TURNOUT_DB" and "://" in value:
        return True
    if mask(value) != value or _CONNECTION_STRING.search(value):
        return True
    words = "_".join(re.findall("[A-Z]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", name).upper()))
    if not _SECRET_NAME.search(words) or _SETTING_NAME.search(words):
        return False
    # The path of a key is no key.
    is_path = os.path.isabs(value) and os.path.exists(value)
    return not is_path and value.lower() not in _SWITCHES
