"""What a ladder is worth on outcome files: python3 dev.py bench ladder FILE ...

Its rungs are chosen for the best model's score on four folds, and judged on the fifth. Each figure
is the mean over five seeds, which choose the folds.
"""

import sys
from pathlib import Path
from statistics import fmean

from turnout import TurnoutError
from turnout.analysis.tuning import data, sweep
from turnout.analysis.tuning.ladder import weigh_ladder
from turnout.analysis.tuning.measures import Judge
from turnout.formats.outcomes import read_outcomes
from turnout.patterns.fingerprint import fingerprint

SEEDS = range(5)
FALSE_PASSES = (0, 0.25, 0.8)


def measure(path):
    table = data.from_examples(read_outcomes(path), fingerprint)
    judges = [Judge(table, seed) for seed in SEEDS]
    splits = [list(sweep.training_rows(table.folds(seed), None, seed)) for seed in SEEDS]
    judge = judges[0]
    always = {name: judge.always(column) for column, name in enumerate(table.models)}
    singles = {name: judge.point(picks) for name, picks in always.items() if judge.supports(picks)}
    if not singles:
        print(f"{Path(path).name}: cannot tell")
        return
    best = max(singles, key=lambda name: (singles[name][1], -singles[name][0]))
    best_cost, best_score = singles[best]
    print(f"{Path(path).name}: {len(table.prints):,} prompts, against {best}")
    for share in FALSE_PASSES:
        runs = [weigh_ladder(*each, share) for each in zip(judges, splits, strict=True)]
        if not (best_cost and best_score and all(run.score for run in runs)):
            print(f"  False pass {share:<4}  cannot tell")
            continue
        score = fmean(run.score.mean for run in runs) / best_score
        cost = fmean(run.cost_usd.mean for run in runs) / best_cost
        advised = sum(run.worth_using for run in runs)
        print(
            f"  False pass {share:<4}  {score:.3f} × score at {cost:.3f} × cost; recommended on "
            f"{advised} of {len(runs)} seeds: {', '.join(runs[0].rungs)}",
            flush=True,
        )


if __name__ == "__main__":
    try:
        for file in sys.argv[1:] or sys.exit(__doc__):
            measure(file)
    except (TurnoutError, OSError) as error:
        sys.exit(str(error))
