"""Out-of-fold choices for every setting, by the index, estimator, score and gates that route."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from turnout.analysis.tuning.data import FOLDS, Floats, Ints, Table
from turnout.patterns.estimates import Estimate, estimate
from turnout.patterns.fingerprint import dense
from turnout.patterns.index import Index
from turnout.routing.scoring import confidence, gates, rank
from turnout.schemas.policy import PatternSettings

COST_WEIGHTS = (*(n / 40 for n in range(8)), *(n / 20 for n in range(4, 13)), 0.7, 0.85, 1.0)
MIN_CONFIDENCES = (0.05, 0.1, 0.02, 0)
KS = (50, 25, 100)
NEAR_KS, NEAR_PRIOR = (5, 15), 1
"""For a small trial, where the usual reach and prior would blur every kind of task into one."""
Evidence = list[list[Estimate]]
"""For each prompt, what a router that had not seen its fold would know."""


def training_rows(folds: Ints, memory: int | None, seed: int) -> Iterator[tuple[Ints, Ints]]:
    """Each fold's rows to learn from, at most `memory` of them, and its own rows."""
    for fold in range(FOLDS):
        rest = np.flatnonzero(folds != fold)
        kept = np.random.default_rng([seed, fold]).permutation(rest)[:memory]
        yield np.sort(kept), np.flatnonzero(folds == fold)


def neighbours(
    table: Table,
    splits: Sequence[tuple[Ints, Ints]],
    variants: Sequence[PatternSettings],
    step: Callable[[], None],
) -> list[Evidence]:
    found: list[Evidence] = [[[] for _ in table.prints] for _ in variants]
    for train, test in splits:
        index = Index()
        for row in train.tolist():
            for results in table.records[row]:
                index.add(results, table.prints[row])
        for evidence, settings in zip(found, variants, strict=True):
            for row in test.tolist():
                evidence[row] = estimate(index, table.prints[row], table.models, settings)
            step()
    return found


def regression(table: Table, splits: Sequence[tuple[Ints, Ints]]) -> Evidence:
    """The learned baseline: ridge regression on TF-IDF, or on fingerprints if there is no text."""
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sklearn.linear_model import Ridge
    from sklearn.preprocessing import normalize

    found: Evidence = [[] for _ in table.prints]
    features = normalize(np.array([dense(print_) for print_ in table.prints]))
    for train, test in splits:
        if table.texts:
            words = TfidfVectorizer(token_pattern=r"\w+|[^\w\s]", sublinear_tf=True)
            features = words.fit([table.texts[row] for row in train]).transform(table.texts)
        for column, model in enumerate(table.models):
            rows = train[table.weights[train, column] > 0]
            if len(rows) < 2:
                continue
            targets = np.column_stack([table.scores[rows, column], table.costs[rows, column]])
            predicted = Ridge(alpha=5).fit(features[rows], targets).predict(features[test])
            for row, (score, cost) in zip(test, predicted.clip(0).tolist(), strict=True):
                found[row].append(Estimate(model, score, cost, len(rows), 0, score, score, 0))
    return found


def choices(
    evidence: Evidence, table: Table, default: str, base: PatternSettings, *, gated: bool
) -> Iterator[tuple[PatternSettings, Ints]]:
    """The model for each prompt, at `base`'s cost weight. With `gated`, under each gate in turn."""
    column = {name: number for number, name in enumerate(table.models)}
    ranked = [rank(estimates, base.cost_weight) for estimates in evidence]
    # As in the chain, evidence for one model alone recommends nothing.
    ranked = [options if len(options) > 1 else [] for options in ranked]
    top = np.array([column[options[0].model if options else default] for options in ranked])
    if not gated:
        yield replace(base, min_confidence=0, min_sample_size=1), top
        return
    samples = np.array([options[0].sample_size if options else 0 for options in ranked])
    for against, rival in (("runner_up", None), ("fallback", default)):
        leads = np.array([confidence(options, rival) if options else 0 for options in ranked])
        # With no confidence gate it does not matter what the lead is measured against.
        for least in MIN_CONFIDENCES[: -1 if rival else None]:
            settings = replace(base, min_confidence=least, confidence_against=against)
            enough, clear = gates(leads, samples, settings)
            yield settings, np.where(enough & clear, top, column[default])


def preference(evidence: Evidence, strong: str) -> Floats:
    """For two models: by how much the strong one is expected to win on each prompt."""
    signed = ([e.quality if e.model == strong else -e.quality for e in row] for row in evidence)
    return np.array([sum(row) if len(row) == 2 else 0.0 for row in signed])
