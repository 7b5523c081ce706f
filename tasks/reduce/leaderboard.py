"""The leaderboard: one record for each method, over many series.

`summary --overall` gives a leaderboard, on the series that have all the methods. Any other series,
such as one too new for the rule of thumb, keeps its own rows, but is in no total, fill rate, count
or picture of the whole panel.

- `total`: the sum of the series' scores.
- `saving`: the verdict's saving, in rows that are averaged over the horizons.
- `saving_low`, `saving_high`: the ends of the saving's interval. An end is null if it is open, or
  if there was no test.
- `saving_is_share`: false if the saving is in the score's units.
- `skill`: 1 - the geometric mean of score / baseline score, with the ratio clipped to [0.01, 100]
  as in fev. Two zeros are a ratio of 1.
- `win_rate`: the share of its comparisons that the method wins, with one comparison for each series
  and each other method; a tie counts a half.
- `scaled_loss`: the mean loss relative to the size of each series' changes; see below.
- `dm_pvalue`, `mcs_pvalue`, `in_mcs`: the tests, on the scaled loss where there is one, and
  otherwise on the total, which is an amount of money.
- `better_in`, `worse_in`: the number of series in which the method is better, or worse, than the
  baseline at a false discovery rate of 5% (Benjamini and Hochberg).

`scaled_loss` is given where the costs are errors, that is, for the forecast, regression and
distribution problems. Each series' loss is divided by the series' mean change in training, or by
its mean squared change if the loss is squared. A series that never changed in training is scaled by
its changes in the test, and a series that never changes does not count.

Series share shocks, so the tests do not treat them as independent. We sum the series' losses at
each origin, group the origins into bins that each carry an equal share of the total weight, and run
the tests over those bins. The other intervals (`_low`, `_high`) come from a bootstrap that gives
random weights to stretches of time, with the same weights in every series. A win rate moves in
steps, so its interval reaches at least half a step each way. A total or skill that no draw moves
has no interval. The skill counts small series as much as large ones, so it can lead to another
conclusion than the saving; the verdict then gives it too, as the saving "on a typical series".
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from operator import add

import numpy as np
from scipy.special import ndtr, stdtrit

from tasks.reduce import stability
from tasks.reduce.caveats import counted
from tasks.reduce.compare import ADJUSTED, SummaryRequest, horizon_field, tested_columns, to_python
from tasks.reduce.judge import Significance
from tasks.reduce.occasions import OccasionLosses, binned_losses
from tasks.reduce.panel import PanelSums, SumsByBoard, effective_count, panel_judge, stretches
from tasks.reduce.records import Record, Records
from tasks.reduce.results import Results
from tasks.reduce.savings import Savings, outdone_blends, reference_method, savings_on_reference
from tasks.sweep.file import Sweep
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.problems.replayed import ReplayedProblem
from wpfmodels.stats.rounding import SAME
from wpfmodels.stats.saving import Saving

SIGNIFICANT = 0.05
FIGURES = [
    f"{name}{end}" for name in ("total", "skill", "win_rate") for end in ("", "_low", "_high")
]
FIELDS = [*FIGURES, "scaled_loss", *Significance._fields, "in_mcs", "better_in", "worse_in"]
SAVING_FIELDS = ("saving", "saving_low", "saving_high", "saving_is_share")


@dataclass
class Standings:
    """The results on one leaderboard. Its dictionaries are keyed by method.

    Attributes:
        fields: The figures of each method's record.
        savings: What each method saves on the rule of thumb, where a verdict needs that.
        outdone: The blends on which another method is shown to save backtest.min_gain.
        curves: (horizon,): each method's mean tested loss at the horizons that are averaged.
        remarks: The caveats on this leaderboard.
        occasions: The losses that were tested.
    """

    fields: dict[str, Record] = field(default_factory=dict)
    savings: dict[str, Saving] = field(default_factory=dict)
    outdone: list[str] = field(default_factory=list)
    curves: dict[str, Floats] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    occasions: OccasionLosses | None = None


@dataclass
class Leaderboard:
    """The records for each value of the keys that were asked for.

    `curves` are over all series, and are empty if the leaderboard is split by keys. `left_out`,
    `outdone` and `occasions` are as in a `Summary`.
    """

    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    savings: Savings = field(default_factory=dict)
    left_out: set[tuple[str, int | None]] = field(default_factory=set)
    outdone: Counter[str] = field(default_factory=Counter)
    curves: dict[str, Floats] = field(default_factory=dict)
    occasions: dict[tuple[str, ...], OccasionLosses] = field(default_factory=dict)


def sign_of_finding(record: Record) -> int:
    """Return -1 if a record is significantly better than the baseline, 1 if worse, or else 0."""
    significant = record[ADJUSTED] is not None and record[ADJUSTED] < SIGNIFICANT
    return int(np.sign(record["dm_statistic"] or record["difference"])) if significant else 0


def _common(parts: dict[tuple[str, ...], PanelSums], sweep: Sweep) -> tuple[list[str], PanelSums]:
    """Return the methods that most series compare, and the sums of the series that have them all.

    `parts` holds the sums for each set of compared methods. Series that are too short for the rule
    of thumb have no say, because otherwise no saving could be given.
    """
    names = [method.name for method in sweep.methods]
    reference = reference_method(sweep)
    if sweep.backtest.short_series == "forecast":
        parts = {
            methods: panel for methods, panel in parts.items() if reference in methods
        } or parts
    total = sum(panel.series for panel in parts.values())
    kept = [
        name
        for name in names
        if 2 * sum(sums.series for compared, sums in parts.items() if name in compared) > total
    ]
    if not kept or not any(set(kept) <= set(compared) for compared in parts):
        kept = list(max(parts, key=lambda compared: parts[compared].series))
    whole = (
        sums.only([compared.index(name) for name in kept])
        for compared, sums in parts.items()
        if set(kept) <= set(compared)
    )
    return kept, reduce(add, whole)


def _figures(panel: PanelSums, places: Ints, level: float, tested: bool) -> dict[str, Floats]:
    """Return the total, the skill and the win rate, and their intervals' ends, each as (method,).

    The intervals are Student's, from the spread of the bootstrap draws, and NaN unless `tested`.
    A total or skill that no draw moves, such as the baseline's skill, has no interval.
    `places` gives the stretch of time that each test origin is in.
    """
    shares = np.bincount(places, panel.exposure).astype(float)
    count = effective_count(shares)
    others = len(panel.totals) - 1
    multiplier = np.nan
    if tested and count > 1:
        multiplier = stdtrit(count - 1, (1 + level) / 2) * np.sqrt((count + 1) / (count - 1))
    rates = (panel.wins.sum(axis=1) / panel.series - 0.5) / (others or np.nan)
    intervals = []
    for draws in (panel.totals, -panel.logs / panel.series, rates):
        half = multiplier * draws[:, 1:].std(axis=1, ddof=1)
        if draws is not rates:
            half[half <= SAME * np.abs(draws[:, 0])] = np.nan
        intervals.append(np.array([draws[:, 0], draws[:, 0] - half, draws[:, 0] + half]))
    total, log_skill, win_rate = intervals  # each is (estimate or low end or high end, method)
    if not np.isnan(multiplier):  # a win rate moves in steps, so its draws may lie all to one side
        ends = np.quantile(rates[:, 1:], ndtr([-multiplier, multiplier]), axis=1)
        half_step = 0.5 / (panel.series * (others or np.nan))  # or they may all be on one step
        win_rate[1] = np.min([win_rate[1], ends[0], win_rate[0] - half_step], axis=0)
        win_rate[2] = np.max([win_rate[2], ends[1], win_rate[0] + half_step], axis=0)
    rows = [*total, *(1 - np.exp(-log_skill)), *win_rate.clip(0, 1)]
    return dict(zip(FIGURES, rows, strict=True))


def _standings(
    results: Results,
    request: SummaryRequest,
    h: int | None,
    parts: dict[tuple[str, ...], PanelSums],
) -> Standings:
    """Return one leaderboard's figures and tests, from the sums for each set of methods."""
    sweep = results.sweep
    methods, panel = _common(parts, sweep)
    judge = panel_judge(results, h, panel.exposure)
    losses, level = binned_losses(panel.losses, panel.exposure), sweep.backtest.level
    tested = losses.shape[1] >= judge.needs()[0]
    numbers = _figures(panel, stretches(results, h, request.within), level, tested)
    if sweep.scoring.is_error and losses.size:
        numbers["scaled_loss"] = panel.losses.sum(axis=1) / panel.exposure.sum()
    columns = {name: to_python(values) for name, values in numbers.items()}
    if tested:
        baseline = methods.index(sweep.baseline) if sweep.baseline in methods else None
        test_columns = tested_columns(judge.run_tests(losses[None], baseline), level)
        columns |= {name: values[0] for name, values in test_columns.items()}
    remarks = [judge.remark(losses.shape[1])]
    if not losses.size:
        remarks = ["Nothing is tested over time: the series are replications, or never vary."]
    if lacking := sum(part.series for part in parts.values()) - panel.series:
        remarks.append(f"{lacking:,} series are left out, as they lack one of the methods.")
    fields = {
        name: {"series_count": panel.series, **{key: values[k] for key, values in columns.items()}}
        for k, name in enumerate(methods)
    }
    standings = Standings(fields, remarks=remarks)
    standings.occasions = OccasionLosses.of(methods, panel, results.span.origins, judge)
    if request.has_one_row(sweep) and len(results.groups) > 1:
        compared = losses if losses.size else panel.totals[:, :1]
        standings.savings = savings_on_reference(sweep, judge, methods, compared)
        standings.outdone = outdone_blends(sweep, judge, methods, compared)
    if h is None and panel.horizon_counts.any():
        counts = np.where(panel.horizon_counts > 0, panel.horizon_counts, np.nan)
        standings.curves = dict(zip(methods, panel.horizon_sums / counts, strict=True))
    return standings


def _add_stability(results: Results, standings: Standings, rows: Ints, given: str) -> None:
    """Add the tests over time to one leaderboard, whose series are in `rows`."""
    occasions, baseline = standings.occasions, results.sweep.baseline
    if occasions is None or occasions.judge.replicated or baseline not in occasions.methods:
        return
    rest = occasions.methods.index(baseline), occasions.judge.overlap, given
    origins, losses = occasions.over_time()
    for name, values in stability.stability_fields(results, rows, origins, losses, *rest).items():
        for method, value in zip(occasions.methods, values, strict=True):
            standings.fields[method][name] = value


def _panel_metrics(sweep: Sweep, records: Records) -> Record:
    """Return a replayed problem's metrics over the series of one method's records."""
    if not isinstance(sweep.problem, ReplayedProblem):
        return {}
    names = [
        name
        for name in records[0]
        if name not in ("series", "method", "parameters", "lead_changes")
    ]
    metrics = {name: records.numbers(name) for name in names}
    return {
        name: to_python(figure) for name, figure in sweep.problem.panel_metrics(metrics).items()
    }


def _lack_methods(sweep: Sweep, scores: Floats, standings: Standings) -> Bools:
    """Return which comparisons have scores, but not of all the methods on their leaderboard.

    `scores` is (comparison, method).
    """
    is_ranked = [method.name in standings.fields for method in sweep.methods]
    return np.asarray(~np.isnan(scores).all(axis=1) & np.isnan(scores[:, is_ranked]).any(axis=1))


def _figures_from_series(sweep: Sweep, records: Records) -> Record:
    """Return the figures that come from one method's records on the series that are counted."""
    signs = Counter(sign_of_finding(record) for record in records if record[ADJUSTED] is not None)
    counts = {"better_in": signs[-1], "worse_in": signs[1]} if signs else {}
    return _panel_metrics(sweep, records) | counts


def leaderboard(
    results: Results, request: SummaryRequest, panels: SumsByBoard, records: Records
) -> Leaderboard:
    """Return a record for each value of the keys asked for, each horizon and each method."""
    sweep, by = results.sweep, request.by
    parts: dict[tuple[tuple[str, ...], int | None], dict[tuple[str, ...], PanelSums]] = {}
    for (key, h, methods), panel in panels.items():
        parts.setdefault((key, h), {})[methods] = panel
    places: dict[tuple[str, ...], list[int]] = {}  # of the comparisons, by their keys' values
    for place, rows in enumerate(results.groups.values()):
        places.setdefault(results.key_values(rows[0], by), []).append(place)
    firsts = np.array([rows[0] for rows in results.groups.values()])
    horizons, count = request.horizons(sweep), len(sweep.methods)
    scores = records.numbers("score").reshape(-1, count)
    taken = {"method", "horizon", "series_count", *FIELDS, *SAVING_FIELDS}
    titles = [f"key_{name}" if name in taken else name for name in by]
    board, remarks = Leaderboard(), Counter[str]()
    for key, h in product(places, horizons):
        standings, horizon = Standings(), horizon_field(sweep.scoring, h)
        if (key, h) in parts:
            standings = _standings(results, request, h, parts[key, h])
        if request.given:
            _add_stability(results, standings, firsts[places[key]], request.given)
        remarks.update(standings.remarks)
        board.savings[key] = standings.savings
        if standings.occasions is not None and len(horizons) == 1:
            board.occasions[key] = standings.occasions
        board.curves = {} if by else standings.curves
        board.outdone.update(standings.outdone)
        comparisons = np.array(places[key]) * len(horizons) + horizons.index(h)
        lacking = _lack_methods(sweep, scores[comparisons], standings)
        names = records.columns["series"][comparisons[lacking] * count]
        board.left_out |= {(name, horizon.get("horizon")) for name in names}
        whole = comparisons[~lacking] * count
        for k, method in enumerate(sweep.methods):
            board.records.append(
                {
                    **dict(zip(titles, key, strict=True)),
                    "method": method.name,
                    **horizon,
                    "series_count": 0,
                    **dict.fromkeys(FIELDS),
                    **dict.fromkeys(stability.FIELDS if request.given else ()),
                    **standings.fields.get(method.name, {}),
                    **_figures_from_series(sweep, records[whole + k]),
                }
            )
    board.notes = counted(remarks, len(board.records) // len(sweep.methods), "leaderboards")
    return board
