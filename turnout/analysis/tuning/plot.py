"""A tuning run as a picture of cost against quality."""

from __future__ import annotations

from matplotlib.figure import Figure

from turnout.analysis.tuning.report import Tuning
from turnout.analysis.tuning.tune import DEFAULTS, TUNED
from turnout.schemas.errors import InputError
from turnout.schemas.text import excerpt

_COLOURS = ("#0072B2", "#E69F00", "#009E73")
_MARKS = {TUNED: ("*", 15, "#D55E00"), DEFAULTS: ("D", 7, "#0072B2"), "Oracle": ("^", 8, "#CC79A7")}
_LADDER = ("s", 8, "#56B4E9")
_MOST_LABELS = 10


def plot(tuning: Tuning, path: str, title: str) -> None:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.add_subplot()
    axes.plot(
        *zip(*tuning.blind_frontier, strict=True), "--", color="grey", label="Prompt-blind mix"
    )
    for curve, colour in zip(tuning.curves, _COLOURS, strict=True):
        if curve.points:
            points = zip(*sorted(curve.points), strict=True)
            axes.plot(*points, ".-", color=colour, label=f"{curve.name}, no gate")
    singles = [
        (m.cost_usd.mean, m.score.mean, m.name) for m in tuning.models if m.score and m.cost_usd
    ]
    for number, (cost, score, name) in enumerate(singles):
        axes.plot(cost, score, "o", color="black", ms=4, label=None if number else "Single models")
        if len(singles) <= _MOST_LABELS or (cost, score) in tuning.blind_frontier:
            axes.annotate(
                excerpt(name, 28),
                (cost, score),
                xytext=(4, -9),
                textcoords="offset points",
                fontsize=8,
                parse_math=False,
            )
    marks = _MARKS | {tuning.ladder.name: _LADDER}
    for line in (*tuning.routers, tuning.ladder):
        if line.name in marks and line.score and line.cost_usd:
            marker, size, colour = marks[line.name]
            score_ = line.score
            axes.errorbar(
                line.cost_usd.mean,
                score_.mean,
                [[max(score_.mean - score_.low, 0)], [max(score_.high - score_.mean, 0)]],
                fmt=marker,
                ms=size,
                color=colour,
                capsize=3,
                label=line.name,
                zorder=3,
            )
    axes.margins(x=0.15)
    axes.set_xlabel("Mean cost of a prompt (USD)")
    axes.set_ylabel("Mean score, with 95% interval")
    axes.set_title(f"{excerpt(title, 50)}: {tuning.prompts:,} prompts, 5 folds", parse_math=False)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=4, fontsize=9, frameon=False)
    try:
        figure.savefig(path, dpi=120)
    except ValueError:
        raise InputError(f"{path}: name a .png, .svg or .pdf file for the plot") from None
