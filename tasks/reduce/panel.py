"""Scores and losses summed over series, for the leaderboard.

Series share shocks, so what is resampled and tested is time, never the series.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tasks.reduce.choose import TIE
from tasks.reduce.horizons import horizon_means
from tasks.reduce.judge import Judge
from tasks.reduce.results import Results
from tasks.reduce.sample import Sample
from wpfmodels.arrays import Bools, Floats, Ints

DRAWS = 100  # of the bootstrap
RATIOS = 0.01, 100  # score ratios are clipped as in fev, so that no one series decides the skill


def score_ratios(scores: Floats, base: Floats) -> Floats:
    """Return the scores' clipped ratios to the baseline's. Under 1 is better, whatever its sign."""
    with np.errstate(over="ignore"):
        return np.asarray((1 + (scores - base) / np.abs(base).clip(1e-300)).clip(*RATIOS))


@dataclass
class PanelSums:
    """Sums over series that compare the same methods.

    A bootstrap draw reweighs stretches of time, the same in every series. The first draw leaves
    them as they are.

    Attributes:
        series: The number of comparisons in the sums.
        totals: (method, draw): the scores.
        logs: (method, draw): the logarithms of the scores' ratios to the baseline's.
        wins: (method, other method, draw): the wins, with a tie counting a half.
        losses: (method, origin): each origin's part of the mean loss that is tested.
        exposure: (origin,): how much of that mean is at stake at each origin.
        horizon_sums: (method, horizon): the mean losses, scaled as they are for the tests.
        horizon_counts: (horizon,): the number of series in `horizon_sums`.
        by_replication: (method, replication): the tested losses, if the series are replications.
    """

    series: int
    totals: Floats
    logs: Floats
    wins: Floats
    losses: Floats
    exposure: Floats
    horizon_sums: Floats
    horizon_counts: Ints
    by_replication: Floats

    def __add__(self, other: "PanelSums") -> "PanelSums":
        return PanelSums(*(sums + getattr(other, name) for name, sums in vars(self).items()))

    def only(self, kept: list[int]) -> "PanelSums":
        """Return the sums of only the methods at the places `kept`."""
        by_method = ("totals", "logs", "losses", "horizon_sums", "by_replication")
        chosen = {name: getattr(self, name)[kept] for name in by_method}
        return replace(self, wins=self.wins[kept][:, kept], **chosen)


# The key is: the values of the keys asked for, the horizon's place or None, the methods compared.
SumsByBoard = dict[tuple[tuple[str, ...], int | None, tuple[str, ...]], PanelSums]


def effective_count(exposure: Floats) -> int:
    """Return Kish's effective sample size: how many origins of equal weight would tell as much."""
    shares = exposure / (exposure.sum() or 1)
    return round(1 / (shares @ shares)) if shares.any() else 0


def panel_judge(results: Results, h: int | None, exposure: Floats) -> Judge:
    """Return the judge for sums over series, given the `exposure` at each test origin.

    Series whose origins lie `step` apart need not share them, and then more of the sums overlap
    than one series' losses do. The tests of a single horizon do not allow for that.
    """
    judge = Judge.of(results.sweep, h)
    if h is not None or not exposure.any():
        return judge
    periods = np.searchsorted(results.periods, results.span.origins)
    shares = exposure / exposure.sum()
    before = np.append(0, shares.cumsum())
    in_reach = before[np.searchsorted(periods, periods + judge.reach)] - before[:-1]
    return replace(judge, least_overlap=round(float(shares @ in_reach / (shares @ shares))))


def stretches(results: Results, h: int | None, within: Bools | bool) -> Ints:
    """Split the test into stretches of about equal exposure, and return each origin's stretch."""
    exposure = results.span.exposure * within
    terms = panel_judge(results, h, exposure).terms(effective_count(exposure))
    count = min(terms + 1, DRAWS // 2)
    middles = (exposure.cumsum() - exposure / 2) / (exposure.sum() or 1)
    return (middles * count).astype(np.int64).clip(max=count - 1)


@lru_cache(maxsize=8)
def _weights(count: int, seed: int) -> Floats:
    """Return the weights of a Bayesian bootstrap as (stretch, draw). The first draw is all ones.

    Every weight is positive, so no draw leaves a series without a period.
    """
    draws = np.random.default_rng(seed).exponential(size=(count, DRAWS))
    return np.hstack([np.ones((count, 1)), draws])


def _drawn_scores(
    results: Results, judge: Judge, sample: Sample, costs: Floats, within: Bools | bool
) -> Floats:
    """Return (comparison, method, draw), from costs as (series, method, origin, horizon)."""
    scoring = judge.scoring
    scores = sample.occasions(sample.averaged(scoring.in_table_units(costs)), scoring.tested_losses)
    if sample.replicated:
        return scores.mean(axis=-1, keepdims=True).repeat(DRAWS + 1, axis=-1)
    places = stretches(results, judge.h, within)
    weights = _weights(int(places.max()) + 1, judge.backtest.seed)[places[sample.shared[0]]]
    return np.asarray(scores @ (weights / weights.sum(axis=0)))


def _unit(results: Results, row: int) -> float:
    """Return the scale of a series' errors, from its changes between periods in training.

    If it did not change in training, all its periods count. If it never changes, return infinity.
    """
    series, train = results.item(row).series, results.cohort(row).schedule.train
    for part in (series.head(train), series):
        values = part.values if part.observed is None else part.values[part.observed]
        changes = np.abs(values[1:] - values[:-1]) ** results.sweep.scoring.power
        if total := np.nansum(changes):
            return float(total / np.count_nonzero(~np.isnan(changes)))
    return np.inf


def _units(results: Results, sample: Sample, rows: Ints) -> Floats:
    """Return what each comparison's losses are divided by; infinity where they do not count."""
    if sample.replicated:
        return np.full(1, np.inf)
    units = np.ones(len(rows))
    if results.sweep.scoring.is_error:
        units = np.array([_unit(results, row) for row in rows.tolist()])
    if getattr(results.sweep.data, "wild", None) == "set_aside":  # so that no wild value decides
        units[[results.names[row] in results.learnt_wild for row in rows.tolist()]] = np.inf
    return units


def _at_each_origin(
    judge: Judge, sample: Sample, units: Floats, costs: Floats
) -> tuple[Floats, Floats]:
    """Return each origin's part of the tested mean, and how much each comparison has at stake.

    The shapes are (comparison, method, origin) and (comparison,).
    """
    if sample.replicated:
        return np.zeros((1, costs.shape[1], 0)), np.zeros(1)
    losses = sample.occasions(sample.averaged(costs), judge.losses)
    sizes = (
        np.isfinite(units).astype(float)
        if judge.scoring.is_error
        else np.abs(losses).mean(axis=(1, 2)) / units
    )
    return losses / (losses.shape[-1] * units[:, None, None]), sizes


def _by_replication(results: Results, judge: Judge, sample: Sample, costs: Floats) -> Floats:
    """Return the tested losses as (method, replication), with 0 where there is none."""
    losses = np.zeros((len(sample.methods), getattr(results.sweep.data, "replications", 0)))
    if sample.replicated:
        scored = np.flatnonzero(sample.shared.any(axis=1))
        losses[:, scored] = sample.occasions(sample.averaged(costs), judge.losses)[0]
    return losses


def sum_by_keys(
    results: Results,
    judge: Judge,
    sample: Sample,
    rows: Ints,
    costs: Floats,
    within: Bools | bool,
    by: tuple[str, ...],
) -> Iterator[tuple[tuple[str, ...], PanelSums]]:
    """Yield each value of the keys `by`, with the sums over the sample's series that have it.

    `costs` is (series, method, origin, horizon).
    """
    scores = _drawn_scores(results, judge, sample, costs, within)
    baseline = results.sweep.baseline
    logs = np.full(scores.shape, np.nan)
    if baseline in sample.methods:
        base = scores[:, [sample.methods.index(baseline)]]
        with np.errstate(over="ignore"):
            logs = np.log(score_ratios(scores, base))
    units = _units(results, sample, rows)
    losses, sizes = _at_each_origin(judge, sample, units, costs)
    means = horizon_means(costs, sample.counted[:, None]) / units[:, None, None]
    has_mean = sample.counted.any(axis=1) & np.isfinite(units)[:, None]
    shared = sample.shared[0] & (not sample.replicated)  # replications are not tested over time
    places_by_key: dict[tuple[str, ...], list[int]] = {}
    for k, row in enumerate(rows[: len(sample.groups)].tolist()):
        places_by_key.setdefault(results.key_values(row, by), []).append(k)
    for key, places in places_by_key.items():
        key_scores = scores[places]
        summed = np.zeros((len(sample.methods), len(shared)))
        summed[:, shared] = losses[places].sum(axis=0)
        with_tolerance = key_scores + TIE * np.abs(key_scores)
        ahead = np.array(
            [(with_tolerance[:, [k]] < key_scores).sum(axis=0) for k in range(key_scores.shape[1])]
        )
        wins = (len(places) + ahead - ahead.swapaxes(0, 1)) / 2
        exposure = shared * sizes[places].sum() / max(shared.sum(), 1)
        figures = key_scores.sum(axis=0), logs[places].sum(axis=0), wins
        by_horizon = np.nansum(means[places], axis=0), has_mean[places].sum(axis=0)
        replications = _by_replication(results, judge, sample, costs)
        yield key, PanelSums(len(places), *figures, summed, exposure, *by_horizon, replications)
