import random

import numpy as np
import pytest

from turnout.patterns import index as indexes
from turnout.patterns.estimates import estimate
from turnout.patterns.fingerprint import dense, fingerprint, similarity
from turnout.patterns.index import SLOT_BITS, Index
from turnout.schemas.learning import Result
from turnout.schemas.policy import PatternSettings

WORDS = "parse render cache query table index socket thread buffer schema".split()


def prints(count):
    dice = random.Random(0)
    return [fingerprint(" ".join(dice.choices(WORDS, k=4))) for _ in range(count)]


@pytest.mark.parametrize(
    ("one", "alike", "other"),
    [
        ("请修复这个数据库查询的错误", "修复数据库查询错误的方法", "写一首关于秋天落叶的现代诗"),
        ("исправь ошибку в запросе", "найди ошибку в этом запросе", "напиши стихи про осень"),
        ("fix it " + "x " * 50_000 + "in sql", "fix it " + "y " * 50_000 + "in sql", "z " * 50_000),
    ],
    ids=["chinese", "russian", "long"],
)
def test_alike_messages_are_nearer(one, alike, other):
    one, alike, other = map(fingerprint, (one, alike, other))
    assert similarity(one, alike) > similarity(one, other)


def test_files_tools_and_images_count():
    sql, also, python = (fingerprint("fix this", context=[c]) for c in (".sql", ".sql", ".py"))
    assert similarity(sql, also) > similarity(sql, python) > 0.8


def test_the_search_agrees_with_exact_integer_arithmetic():
    index, stored = Index(), prints(5000)
    for number, print_ in enumerate(stored):
        index.add([Result("even" if number % 2 == 0 else "odd", 1)], print_)
    dots = np.array([dense(p) for p in stored], np.int64) @ dense(stored[0]).astype(np.int64)
    expected = sorted(range(1, 5000, 2), key=lambda row: (dots[row], row), reverse=True)[:50]
    [keys], _ = index.nearest(stored[0], ["odd"], 50)
    assert (keys % (1 << SLOT_BITS)).tolist() == expected
    assert (keys >> SLOT_BITS).tolist() == dots[expected].tolist()


def test_a_full_index_drops_its_oldest_rows_and_stalest_model(monkeypatch):
    monkeypatch.setattr(indexes, "MAX_ROWS", 100)
    monkeypatch.setattr(indexes, "MAX_MODELS", 3)
    index = Index()
    for number, print_ in enumerate(prints(250)):
        models = ["always", f"era{number // 70}"]
        index.add([Result(model, number >= 150) for model in models], print_, turn_id=str(number))
    assert index.size == 100
    assert index.totals("always")[:2] == [100, 100]
    assert [index.has(f"era{era}") for era in range(4)] == [False, False, True, True]
    copy, asked = Index.load(index.save()), (prints(1)[0], ["always", "era3"], PatternSettings())
    assert estimate(copy, *asked) == estimate(index, *asked)
    assert copy.save() == index.save()
