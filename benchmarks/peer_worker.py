"""Runs in a peer's own virtual environment, and times it on request. One JSON line each way."""

import json
import os
import sys
import time
from functools import cache

os.environ["LITELLM_LOCAL_MODEL_COST_MAP"] = "True"
NOWHERE = "http://127.0.0.1:9/v1"


@cache
def picker():
    from litellm import Router

    names = ("anthropic/claude-haiku-4-5", "anthropic/claude-sonnet-4-6", "openai/gpt-5")
    deployments = [
        {
            "model_name": "any",
            "litellm_params": {"model": name, "api_key": "x", "api_base": NOWHERE},
        }
        for name in names
    ]
    return Router(model_list=deployments, enable_pre_call_checks=True)


def checked_pick(messages):
    router, seconds = picker(), []
    for message in messages:
        start = time.perf_counter()
        router.get_available_deployment("any", messages=[{"role": "user", "content": message}])
        seconds.append(time.perf_counter() - start)
    return seconds


if __name__ == "__main__":
    replies, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(globals()[name](*arguments)), file=replies, flush=True)
