"""The peers. Each gets an environment and a process of its own, so its pins and heap stay there."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGET, OLDER = "1.113.5", "1.108.22"


class Peer:
    def __init__(self, litellm):
        self.name = f"LiteLLM {litellm}"
        folder = ROOT / f".venv-litellm-{litellm}"
        self.python = folder / "bin/python"
        if not (folder / "ready").exists():
            print(f"Installing {self.name} (once) ...", file=sys.stderr)
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            packages = [f"litellm=={litellm}", "eventsourcing==9.5.6"]
            subprocess.run([self.python, "-m", "pip", "install", "-q", *packages], check=True)
            (folder / "ready").touch()
        worker = [self.python, ROOT / "benchmarks/peer_worker.py"]
        self._process = subprocess.Popen(
            worker, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def ask(self, *request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()
