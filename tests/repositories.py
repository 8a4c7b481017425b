"""Real git repositories, and all that a test compares to say that one is untouched."""

import os
import subprocess
from pathlib import Path

WHO = ("-c", "user.name=T", "-c", "user.email=t@example.com")
COMMIT = f"git {' '.join(WHO)} commit -q"


def git(folder, *arguments, stdin=None):
    command = ["git", *WHO, "-c", "protocol.file.allow=always", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, input=stdin, capture_output=True)
    assert done.returncode == 0, done.stderr
    return os.fsdecode(done.stdout)


def sh(folder, script):
    subprocess.run(["sh", "-ec", script], cwd=folder, check=True)


def repository(folder, files=None):
    for name, text in (files or {"app.py": "wrong\n"}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
    sh(folder, f"git init -q --template= -b main; git add -A; {COMMIT} -m first")
    return folder


def files_in(folder):
    """Each file's, link's and folder's mode, with what it holds."""
    found = {}
    for path in Path(folder).rglob("*"):
        if ".git" not in (name := path.relative_to(folder)).parts:
            held = os.readlink(path) if path.is_symlink() else path.is_dir() or path.read_bytes()
            found[str(name)] = (path.lstat().st_mode, held)
    return found


def everything(folder):
    asked = ("ls-files --stage", "for-each-ref refs/heads", "status --porcelain=2 --branch")
    return files_in(folder), [git(folder, *words.split()) for words in asked]
