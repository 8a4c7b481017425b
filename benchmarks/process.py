"""Routes some turns in a process of its own, to measure its start and its memory."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path


def in_new_process(folder, turns=1):
    """`seconds` runs from launching the interpreter to the end of the last turn."""
    start = time.time()
    output = subprocess.check_output([sys.executable, "-m", __name__, folder, str(turns)])
    found = json.loads(output)
    return found | {"seconds": found["done"] - start}


def peak_megabytes():
    # getrusage would report the parent's peak, which a child inherits.
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


if __name__ == "__main__":
    from benchmarks.workload import messages, open_router, p50, time_turns

    with open_router(Path(sys.argv[1])) as router:
        median = p50(time_turns(router, messages(int(sys.argv[2]), 200)))
        print(json.dumps({"done": time.time(), "p50": median, "megabytes": peak_megabytes()}))
