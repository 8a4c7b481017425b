"""One pass over an outcome file from an empty log, seeing only the chosen model's outcome."""

import json
import random
import tempfile
from pathlib import Path

from turnout import Router


def explore_once(examples, default, seed):
    """The mean score and cost. A prompt that lacks some model's outcome is left out."""
    models = sorted({result.model for example in examples for result in example.results})
    rows = [example for example in examples if len(example.results) == len(models)]
    random.Random(seed).shuffle(rows)
    ids = {f"host:{name}": name for name in models}
    policy = {
        "global_default": f"host:{default}",
        "providers": {"host": {"transport": "host"}},
        "models": {name: {} for name in ids},
        "pattern": {"explore": list(ids)},
    }
    got, best = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "routing.yaml")
        path.write_text(json.dumps(policy))
        with Router.open(path, ":memory:", env={}, seed=seed) as router:
            for row in rows:
                results = {result.model: result for result in row.results}
                with router.session().begin_turn(f" {row.prompt}") as turn:
                    result = results[ids[turn.model]]
                    turn.call_succeeded(cost_usd=result.cost_usd)
                turn.rate(result.score)
                got.append(result)
                best.append(results[default])
    return (
        sum(r.score for r in got) / sum(r.score for r in best),
        float(sum(r.cost_usd for r in got) / sum(r.cost_usd for r in best)),
    )
