"""The outcomes to tune on, from a file or from the log, as one table of prompts by models."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from statistics import fmean, mean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from turnout.engine.fingerprints import Fingerprinter
from turnout.engine.router import Router
from turnout.formats.outcomes import Example, read_outcomes
from turnout.patterns.fingerprint import dense
from turnout.patterns.index import MAX_MODELS
from turnout.queries.reader import LogReader
from turnout.schemas.catalog import names
from turnout.schemas.errors import InputError
from turnout.schemas.learning import Fingerprint, OutcomeRecorded, Result
from turnout.schemas.text import count

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
FOLDS = 5
MIN_PROMPTS = 20
MIN_OUTCOMES = 10
MAX_PROMPTS = 20_000
"""Of a larger set, the latest this many are used."""
_PEERS = 40
_GRADED = ("trial", "judge", "check")
"""The signals of turns that ran one task, perhaps on several models and several times."""
_CAVEATS = {
    "judge": "Some scores are model-labelled: a model judged those answers against a rubric.",
    "check": "Under `ask --check` a higher tier gets only the tasks that a lower one failed, which "
    "can understate its score. `turnout trial` gives every model the same tasks.",
}


@dataclass
class Table:
    models: list[str]
    prints: list[Fingerprint]
    records: list[list[list[Result]]]
    """Each row's outcomes as the router learns them, with a trial's repeats apart."""
    texts: list[str] | None
    """A file's prompts. The log keeps only the fingerprints of imported ones."""
    scores: Floats
    costs: Floats
    chances: Floats
    """How likely each model was to be tried on a prompt like this. All 1 in a full table."""
    weights: Floats
    """0 where the outcome is missing; elsewhere it makes up for those that are."""
    notes: list[str]

    @property
    def is_sparse(self) -> bool:
        return bool((self.weights > 0).mean() < 0.9)

    @property
    def has_repeats(self) -> bool:
        """Whether so many rows repeat a prompt that counting each would overstate the evidence."""
        return len(set(self.prints)) < 0.9 * len(self.prints)

    def groups(self) -> Ints:
        """A number for each row, which the repeats of a prompt share."""
        numbers = {print_: number for number, print_ in enumerate(dict.fromkeys(self.prints))}
        return np.array([numbers[print_] for print_ in self.prints])

    def folds(self, seed: int) -> Ints:
        """Each prompt's fold. Repeats stay together, or one would give the other away."""
        groups = self.groups()
        order = np.random.default_rng(seed).permutation(len(set(self.prints)))
        return (order % FOLDS)[groups]


class _Row(NamedTuple):
    print_: Fingerprint
    records: list[list[Result]]
    signals: set[str | None]

    def results(self) -> list[Result]:
        """One for each model, the mean of its repeats."""
        if len(self.records) == 1:
            return self.records[0]
        repeats: dict[str, list[Result]] = {}
        for result in chain.from_iterable(self.records):
            repeats.setdefault(result.model, []).append(result)
        return [_mean(results) for results in repeats.values()]


def _mean(repeats: list[Result]) -> Result:
    weights = [r.weight for r in repeats]
    costs = [r.cost_usd for r in repeats if r.cost_usd is not None]
    score = fmean([r.score for r in repeats], weights)
    return Result(repeats[0].model, score, mean(costs) if costs else None, fmean(weights))


def outcome_table(router: Router, file: str | None) -> Table:
    """From an outcome file, with the policy's embedder, or else from the router's log."""
    if file is None:
        return from_log(router.log)
    embedder, fingerprinter = router.policy().resolved.embedder, Fingerprinter()
    return from_examples(read_outcomes(file), lambda text: fingerprinter(text, embedder))


def from_examples(examples: list[Example], embed: Callable[[str], Fingerprint]) -> Table:
    used = examples[-MAX_PROMPTS:]
    rows = [_Row(embed(example.prompt), [example.results], set()) for example in used]
    return _table(rows, [example.prompt for example in used], len(examples))


def from_log(log: LogReader) -> Table:
    """Ratings, trials and imports. The weak signals are guesses, and no ground to judge on."""
    latest: dict[object, tuple[Fingerprint, OutcomeRecorded]] = {}
    graded = set()
    for event in log.events(names(OutcomeRecorded)):
        if event.content and event.payload.source in ("rating", "import"):
            key = event.payload.turn_id or event.position
            latest[key] = event.content.fingerprint, event.payload
            # A user's rating replaces the grade, and the turn is still one run of its task.
            if event.payload.signal in _GRADED:
                graded.add(key)
    rows: dict[object, _Row] = {}
    for turn, (print_, outcome) in latest.items():
        row = rows.setdefault(print_ if turn in graded else turn, _Row(print_, [], set()))
        row.records.append(list(outcome.results))
        row.signals.add(outcome.signal)
    space = next(reversed(latest.values()))[0].space if latest else None
    comparable = [row for row in rows.values() if row.print_.space == space]
    return _table(comparable[-MAX_PROMPTS:], None, len(rows))


def _table(rows: list[_Row], texts: list[str] | None, available: int) -> Table:
    prints, results = [row.print_ for row in rows], [row.results() for row in rows]
    priced = Counter(r.model for found in results for r in found if r.cost_usd is not None)
    models = sorted(
        name for name, _ in priced.most_common(MAX_MODELS) if priced[name] >= MIN_OUTCOMES
    )
    distinct = len(set(prints))
    named = {r.model for found in results for r in found}
    if distinct < MIN_PROMPTS or len(models) < 2:
        raise InputError(
            f"Tuning needs {MIN_PROMPTS} different prompts, and 2 models with {MIN_OUTCOMES} "
            f"outcomes that have a cost; there are {distinct} and {len(models)}. "
            + _what_is_missing(distinct, priced, named)
        )
    notes = [f"Used the latest {len(rows):,} of {available:,} prompts."] * (len(rows) < available)
    if dropped := sorted(named - set(models)):
        notes.append(f"Left out, for too few outcomes with costs: {', '.join(dropped)}.")
    notes += [note for signal, note in _CAVEATS.items() if any(signal in r.signals for r in rows)]
    column = {name: number for number, name in enumerate(models)}
    scores, weights = np.zeros((2, len(rows), len(models)))
    costs = np.full_like(scores, np.nan)
    for row, found in enumerate(results):
        for r in found:
            if r.model in column:
                cell = row, column[r.model]
                scores[cell], weights[cell] = r.score, r.weight
                costs[cell] = np.nan if r.cost_usd is None else float(r.cost_usd)
    costs = np.where(np.isnan(costs), np.nanmean(costs, axis=0), costs)
    chances = _chances(prints, weights > 0)
    weights = np.divide(weights, chances, out=np.zeros_like(weights), where=weights > 0)
    records = [[[r for r in found if r.model in column] for found in row.records] for row in rows]
    table = Table(models, prints, records, texts, scores, costs, chances, weights, notes)
    if table.has_repeats:
        table.notes.append(
            f"These are {distinct:,} different prompts and their repeats. The repeats of a prompt "
            "share a fold, and the intervals count them as one."
        )
    return table


def _what_is_missing(distinct: int, priced: Counter[str], named: set[str]) -> str:
    if len(priced) < 2 and (unpriced := sorted(named - set(priced))):
        return (
            f"No cost is known for {', '.join(unpriced[:5])}. Give a cost_usd with each outcome, "
            "or a price for the model in the policy before it runs; 0 will do."
        )
    second = [*sorted(priced.values(), reverse=True), 0, 0][1]
    tasks = count(max(MIN_PROMPTS - distinct, MIN_OUTCOMES - second), "more task")
    return (
        f"Run at least {tasks} on two or more models with `turnout trial`, which records their "
        "outcomes. Rate more turns whose calls were reported, or give an outcome file, and those "
        "count too. Prompts that differ only in their numbers count as one."
    )


def _chances(prints: list[Fingerprint], seen: NDArray[np.bool_]) -> Floats:
    """In a log, rules sent certain turns to certain models. So the share is taken nearby."""
    if seen.mean(axis=0).min() >= 0.9:
        return np.ones(seen.shape)
    from sklearn.neighbors import NearestNeighbors

    vectors = np.array([dense(print_) for print_ in prints])
    search = NearestNeighbors(n_neighbors=min(_PEERS, len(prints))).fit(vectors)
    share: Floats = seen[search.kneighbors(vectors, return_distance=False)].mean(axis=1)
    return np.where(seen, np.maximum(share, 1 / _PEERS), share)
