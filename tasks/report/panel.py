"""Shows on which of many series the recommendation gains, and on which it loses."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.output import Printout
from tasks.reduce.panel import score_ratios
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.report.canvas import COLOURS, GREY, Picture, panels, picture, short, stroke
from wpfmodels.arrays import Floats, Ints

WORST = 10
MOST_KEYS = 3
MOST_VALUES = 24
MOST_DOTS = 2000


@dataclass(frozen=True)
class Scores:
    """Every method's score in every comparison.

    Attributes:
        groups: The names of the comparisons.
        methods: The names of the methods.
        values: (comparison, method): the mean over the horizons, and NaN where there is none.
        baseline: The baseline's place among the methods.
        chosen: The recommendation's place. If the baseline is recommended, a rival takes its place,
            where there is one.
        left_out: The places of the comparisons that the leaderboard leaves out.
    """

    groups: list[str]
    methods: list[str]
    values: Floats
    baseline: int
    chosen: int
    left_out: list[int]

    @classmethod
    def of(cls, results: Results, summary: Summary) -> "Scores":
        """Collect the scores of a summary that has one record per comparison and method."""
        groups, methods = list(results.groups), [method.name for method in results.sweep.methods]
        values = summary.records.numbers("score").reshape(len(groups), -1)
        left_out_names = {name for name, _ in summary.left_out}
        left_out = [k for k, group in enumerate(groups) if group in left_out_names]
        counted = np.delete(values, left_out, axis=0)
        scored = np.asarray(~np.isnan(counted).all(axis=0))
        rank_sums = np.nan_to_num(counted, nan=np.inf).argsort(kind="stable").argsort().sum(axis=0)
        ranking = [methods[k] for k in rank_sums.argsort(kind="stable") if scored[k]]
        rivals = [name for name in ranking if name != summary.baseline]
        chosen = results.recommended(rivals or [summary.baseline])
        baseline = methods.index(summary.baseline)
        return cls(groups, methods, values, baseline, methods.index(chosen), left_out)

    @property
    def ratios(self) -> Floats:
        """Return the leaderboard's ratios to the baseline's score, as (comparison, method).

        They are NaN for a comparison that is left out.
        """
        ratios = score_ratios(self.values, self.values[:, [self.baseline]])
        ratios[self.left_out] = np.nan
        return ratios

    def ranking(self, group: str) -> list[str]:
        """Return the methods that have a score in a comparison, from the lowest score up."""
        scores = self.values[self.groups.index(group)]
        return [self.methods[k] for k in scores.argsort(kind="stable") if not np.isnan(scores[k])]

    def worst_first(self) -> Ints:
        """Return the places of the counted comparisons, from the chosen method's worst skill up."""
        has_score = np.flatnonzero(~np.isnan(self.values).all(axis=1))
        scored = np.setdiff1d(has_score, self.left_out)
        return scored[
            np.argsort(-np.nan_to_num(self.ratios[scored, self.chosen], nan=1), kind="stable")
        ]


def skill_spread(scores: Scores) -> Iterator[Picture]:
    """Draw each rival's saving on the baseline, with a dot for each series."""
    skills = 100 * (1 - scores.ratios)
    rivals = [
        k
        for k, column in enumerate(skills.T)
        if k != scores.baseline and not np.isnan(column).all()
    ]
    if len(scores.groups) < 2 or not rivals:
        return
    figure, (axes,) = panels(1, height=0.9 + 0.42 * len(rivals))
    random = np.random.default_rng(0)
    for place, k in enumerate(rivals):
        method_skills = np.sort(skills[~np.isnan(skills[:, k]), k]).clip(-100)
        dots = method_skills[
            np.linspace(0, len(method_skills) - 1, min(len(method_skills), MOST_DOTS)).astype(int)
        ]
        heights = place + random.uniform(-0.25, 0.25, len(dots))
        style: Any = {"alpha": 0.7, "ms": 9} if len(dots) < 200 else {"alpha": 0.25}
        axes.plot(dots, heights, ".", color=stroke(k)["color"], mew=0, rasterized=True, **style)
        axes.hlines(place, *np.quantile(method_skills, [0.25, 0.75]), "k")
        axes.vlines(np.median(method_skills), place - 0.35, place + 0.35, "k")
    axes.axvline(0, color=GREY, linestyle="--")
    axes.set_yticks(range(len(rivals)), [short(scores.methods[k]) for k in rivals])
    axes.set(
        xlabel=f"saving on {short(scores.methods[scores.baseline])}, %",
        ylim=(len(rivals) - 0.5, -0.5),
    )
    caption = (
        "A dot per series, with the median and the middle half. Right of the dashed line beats "
        "the baseline. Losses beyond 100% are drawn at 100%."
    )
    if len(scores.groups) > MOST_DOTS:
        caption += f" {MOST_DOTS:,} dots stand for all."
    yield picture(figure, "Skill over the series", caption)


def key_breakdowns(results: Results, scores: Scores) -> Iterator[Picture]:
    """Draw the chosen method's typical saving by the values of each key that series share."""
    logs = np.log(scores.ratios[:, scores.chosen])
    keys = results.data.attrs.get("keys", [])
    scored = np.flatnonzero(~np.isnan(logs))
    if scores.chosen == scores.baseline:
        return
    for key in keys[:MOST_KEYS]:
        series_values = [
            results.key_values(results.groups[scores.groups[k]][0], [key])[0] for k in scored
        ]
        values, which, counts = np.unique(series_values, return_inverse=True, return_counts=True)
        if not 1 < len(values) < len(series_values):
            continue
        skills = 100 * (1 - np.exp(np.bincount(which, logs[scored]) / counts))
        order, half = np.argsort(skills, kind="stable"), MOST_VALUES // 2
        cut = len(order) > MOST_VALUES
        order = np.append(order[:half], order[-half:]) if cut else order
        figure, (axes,) = panels(1, height=0.8 + 0.19 * len(order))
        colours = [COLOURS[1] if skill < 0 else COLOURS[0] for skill in skills[order]]
        axes.barh(range(len(order)), skills[order], color=colours)
        axes.set_yticks(range(len(order)), [f"{short(values[k])} ({counts[k]:,})" for k in order])
        axes.axvline(0, color=GREY)
        axes.set(
            xlabel=f"saving on {short(scores.methods[scores.baseline])}, %",
            ylim=(len(order) - 0.5, -0.5),
        )
        name = short(scores.methods[scores.chosen])
        caption = f"The typical saving of {name}, with the number of series."
        if cut:
            caption += f" The worst and best {half} of {len(values):,} values."
        yield picture(figure, f"Skill by {short(key)}", caption)


def worst_series(scores: Scores) -> Printout | None:
    """Return a table of the series on which the chosen method does worst against the baseline."""
    if len(scores.groups) < 2 or scores.chosen == scores.baseline:
        return None
    pair, ratios = [scores.chosen, scores.baseline], scores.ratios[:, scores.chosen]
    rows = [
        [
            scores.groups[k],
            *scores.values[k, pair].tolist(),
            round(100 * (1 - ratios[k]), 1) if scores.values[k, scores.baseline] else None,
            scores.ranking(scores.groups[k])[0],
        ]
        for k in scores.worst_first()[:WORST]
    ]
    header = ["Series", *(scores.methods[k] for k in pair), "Saving, %", "Lowest score"]
    return Printout(header, rows, f"Where {scores.methods[scores.chosen]} does worst")
