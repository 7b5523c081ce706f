"""Scores the tuned methods, and tests whether their differences are real.

A comparison ranks the methods on one series, or on a group of replications. The argument `h` is a
horizon's place among the targets, or None for the average over all.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tasks.reduce import stability
from tasks.reduce.caveats import sample_notes
from tasks.reduce.horizons import mean_ignoring_nan
from tasks.reduce.judge import Judge, Significance
from tasks.reduce.panel import PanelSums, SumsByBoard, sum_by_keys
from tasks.reduce.pointwise import pointwise_errors, wilcoxon_pvalue
from tasks.reduce.records import Record, Records
from tasks.reduce.results import Results
from tasks.reduce.sample import Sample, samples
from tasks.reduce.savings import Savings, outdone_blends, savings_on_reference
from tasks.reduce.snooping import grid_tests
from tasks.reduce.tune import Tuning
from tasks.sweep.file import Sweep
from tasks.sweep.method import Method, to_json
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.problems.replayed import ReplayedProblem
from wpfmodels.scoring import Scoring

NUMBERS = ("score", "difference", "standard_error", "dm_statistic", "dm_pvalue", "mcs_pvalue")
ADJUSTED = "dm_adjusted_pvalue"


@dataclass(frozen=True)
class SummaryRequest:
    """What a summary should hold.

    Attributes:
        within: A mask of the test origins that count, or True for all.
        tests: Whether to run the statistical tests and make the leaderboard.
        spa: Whether to run the SPA test of the whole grid too.
        by: The keys of the series by which the leaderboard is split.
        by_horizon: Whether each horizon gets a record, rather than their average. None leaves that
            to [output].
        given: If the leads are to be tested over time, the condition of the conditional test.
    """

    within: Bools | bool = True
    tests: bool = True
    spa: bool = False
    by: tuple[str, ...] = ()
    by_horizon: bool | None = None
    given: str | None = None

    def horizons(self, sweep: Sweep) -> list[int | None]:
        """Return the places of the horizons that get records. None stands for their average."""
        apart = sweep.output.by_horizon if self.by_horizon is None else self.by_horizon
        if apart or not sweep.scoring.has_horizons:
            return list(range(len(sweep.scoring.targets)))
        return [None]

    def has_one_row(self, sweep: Sweep) -> bool:
        """Return whether a method has one record for a series, on which a verdict can rest."""
        return len(self.horizons(sweep)) == 1


@dataclass
class Findings:
    """The part of a summary that comes from a subset of the series.

    Attributes:
        parts: The records, one for each comparison, horizon and method.
        remarks: Each caveat, with the number of comparisons that it is true of.
        counts: Each method's number of cells, by status.
        panels: The sums behind the leaderboards.
        savings: The methods' savings. They are filled in only if the whole summary has one
            comparison.
        outdone: The blends on which a method is shown to save backtest.min_gain; likewise.
    """

    parts: list[Records] = field(default_factory=list)
    remarks: Counter[str] = field(default_factory=Counter)
    counts: dict[str, Ints] = field(default_factory=dict)
    panels: SumsByBoard = field(default_factory=dict)
    savings: Savings = field(default_factory=dict)
    outdone: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Findings") -> "Findings":
        """Merge the findings of other series into these, and return these."""
        self.parts += other.parts
        self.remarks += other.remarks
        self.savings |= other.savings
        self.outdone += other.outdone
        self.counts = {
            name: self.counts.get(name, 0) + counts for name, counts in other.counts.items()
        }
        for key, panel in other.panels.items():
            self.add_panel(key, panel)
        return self

    @property
    def records(self) -> Records:
        """Return the records of all the series."""
        if len(self.parts) > 1:
            self.parts = [Records.joined(self.parts)]
        return self.parts[0]

    def add_panel(self, key: Any, panel: PanelSums) -> None:
        """Add sums to those that are held under `key`."""
        self.panels[key] = self.panels[key] + panel if key in self.panels else panel


def to_python(values: Any) -> Any:
    """Convert an array or a scalar to Python's numbers, with None for what is not finite."""
    return np.where(np.isfinite(values), np.asarray(values, object), np.array(None)).tolist()


def horizon_field(scoring: Scoring, h: int | None) -> Record:
    """Return the field "horizon" of a record, if it has one."""
    return {"horizon": scoring.targets[h].reach} if h is not None and scoring.has_horizons else {}


def tested_columns(tests: Significance, level: float) -> dict[str, Any]:
    """Return the records' fields that come from the tests, each as lists [comparison][method]."""
    kept = tests.mcs_pvalue > 1 - level + 1e-12
    return {
        **{name: to_python(values) for name, values in tests._asdict().items()},
        "in_mcs": kept.tolist(),
    }


def _scores(judge: Judge, sample: Sample, costs: Floats, baseline: int | None) -> dict[str, Floats]:
    """Return fields as (comparison, method), from costs as (series, method, origin, horizon)."""
    scoring = judge.scoring
    in_table_units = sample.averaged(scoring.in_table_units(costs))
    scores = sample.occasions(in_table_units, scoring.losses)
    fields = {"score": scores.mean(axis=-1), "periods": np.full(scores.shape[:2], scores.shape[2])}
    if baseline is not None:
        fields["difference"] = fields["score"] - fields["score"][:, [baseline]]
    if baseline is not None and scores.shape[2] > 1:
        errors = sample.occasions(in_table_units, judge.losses)
        spread = (errors - errors[:, [baseline]]).std(axis=-1, ddof=1)
        spread[:, baseline] = np.nan
        fields["standard_error"] = spread / np.sqrt(scores.shape[2])
    return fields


def _path_figure_names(sweep: Sweep) -> tuple[str, ...]:
    return sweep.problem.path_figure_names if isinstance(sweep.problem, ReplayedProblem) else ()


def _path_figures(results: Results, sample: Sample, rows: Ints, costs: Floats) -> dict[str, Floats]:
    """Return a replayed problem's figures as (comparison, method), such as the final wealth."""
    problem = results.sweep.problem
    if not isinstance(problem, ReplayedProblem) or not problem.path_figure_names:
        return {}
    shared = np.where(sample.shared[:, None], costs[..., 0], 0)
    pairs = zip(shared, rows.tolist(), strict=True)
    figures = np.array(
        [problem.path_figures(path, results.item(row).series) for path, row in pairs]
    )
    means = figures.reshape(len(sample.groups), -1, *figures.shape[1:]).mean(axis=1)
    return dict(zip(problem.path_figure_names, means.swapaxes(0, 1), strict=True))


def _metrics(tuning: Tuning, sample: Sample) -> dict[str, Floats]:
    """Return each metric as (comparison, method): the mean of its ratios at the horizons."""
    metrics: dict[str, Floats] = {}
    used, shape = sample.shared.any(axis=0), (len(sample.groups), len(sample.methods))
    for k, name in enumerate(sample.methods):
        for metric, values in tuning.methods[name].metrics.items():
            parts = values[:, sample.places, :, sample.horizons][:, :, used]
            counted = sample.counted[:, used] & ~np.isnan(parts).any(axis=0)
            sums = np.where(counted, parts, 0).sum(axis=2)
            total, count = sums.reshape(2, len(sample.groups), -1, sums.shape[-1]).sum(axis=2)
            ratios = total / np.where(count == 0, np.nan, count)
            metrics.setdefault(metric, np.full(shape, np.nan))[:, k] = mean_ignoring_nan(ratios)
    return metrics


def _pointwise(results: Results, tuning: Tuning, sample: Sample, h: int, baseline: int) -> Floats:
    """Return Wilcoxon's p-values against the baseline at the latest origin, as (series, method)."""
    origin, pvalues = int(np.flatnonzero(sample.shared[0])[-1]), []
    for row in tuning.rows[sample.places].tolist():
        errors = [pointwise_errors(results, tuning, m, row, origin, h) for m in sample.methods]
        base = errors[baseline]
        pvalues.append(
            [np.nan if rival is base else wilcoxon_pvalue(rival, base) for rival in errors]
        )
    return np.array(pvalues)


def _latest_settings(method: Method, choices: Ints) -> list[Record]:
    """Return each series' latest setting, as far as its horizons agree on it.

    `choices` is (series, origin, horizon), with -1 where there is none.
    """
    padded = np.pad(choices, [(0, 0), (1, 0), (0, 0)], constant_values=-1)[:, ::-1]
    latest = np.take_along_axis(padded, (padded >= 0).argmax(axis=1)[:, None], axis=1)[:, 0]
    settings: dict[int, Any] = {
        k: to_json(method.setting(k)) if k >= 0 else {} for k in np.unique(latest).tolist()
    }
    chosen, agreed = [frozenset(row) for row in latest.tolist()], {}
    for points in set(chosen):
        first, *others = (settings[k] for k in points)
        agreed[points] = {
            key: value for key, value in first.items() if all(o.get(key) == value for o in others)
        }
    return [dict(agreed[points]) for points in chosen]


def _blank_records(
    results: Results,
    tuning: Tuning,
    groups: dict[str, list[int]],
    h: int | None,
    request: SummaryRequest,
) -> dict[str, dict[str, Record]]:
    """Return records without figures, by comparison and method."""
    scoring, firsts = results.sweep.scoring, tuning.at([rows[0] for rows in groups.values()])
    records: dict[str, dict[str, Record]] = {group: {} for group in groups}
    pointwise = request.tests and results.sweep.problem.has_pointwise_errors() and h is not None
    for method in results.sweep.methods:
        tuned = tuning.methods[method.name]
        choices = tuned.choice[firsts] if h is None else tuned.choice[firsts, :, h : h + 1]
        choices = np.where(np.reshape(request.within, (-1, 1)), choices, -1)
        blank = {
            "series": None,
            "method": method.name,
            **horizon_field(scoring, h),
            **dict.fromkeys([*NUMBERS, "in_mcs", "spa_pvalue", ADJUSTED, *tuned.metrics]),
            **dict.fromkeys(_path_figure_names(results.sweep)),
            **({"wilcoxon_pvalue": None} if pointwise else {}),
            **dict.fromkeys(stability.FIELDS if request.given else ()),
            "periods": 0,
        }
        for group, setting in zip(groups, _latest_settings(method, choices), strict=True):
            records[group][method.name] = {**blank, "series": group, "parameters": setting}
    return records


def _compare(
    results: Results,
    tuning: Tuning,
    h: int | None,
    sample: Sample,
    request: SummaryRequest,
    records: list[dict[str, Record]],
    findings: Findings,
) -> int:
    """Fill in the sample's records, add its sums to `findings`, and return its occasion count."""
    sweep, judge = results.sweep, Judge.of(results.sweep, h, sample.replicated)
    baseline = sample.methods.index(sweep.baseline) if sweep.baseline in sample.methods else None
    costs, rows = sample.horizon_costs(tuning), tuning.rows[sample.places]
    losses = sample.occasions(sample.averaged(costs), judge.losses)
    numbers = _scores(judge, sample, costs, baseline) | _metrics(tuning, sample)
    numbers |= _path_figures(results, sample, rows, costs)
    pointwise = request.tests and sweep.problem.has_pointwise_errors() and not sample.replicated
    if pointwise and baseline is not None and h is not None:
        numbers["wilcoxon_pvalue"] = _pointwise(results, tuning, sample, h, baseline)
    columns = {name: to_python(values) for name, values in numbers.items()}
    if request.tests and losses.shape[-1] >= judge.needs()[0]:
        columns |= tested_columns(judge.run_tests(losses, baseline), sweep.backtest.level)
        if request.spa and baseline is not None:
            tests = grid_tests(results, tuning, judge, sample, losses[:, baseline])
            for by_method, (pvalue, remark) in zip(records, tests, strict=True):
                findings.remarks[remark] += 1
                for record in by_method.values():
                    record["spa_pvalue"] = pvalue
    if request.given and baseline is not None and not sample.replicated:
        origins, rest = tuning.origins[sample.shared[0]], (baseline, judge.overlap, request.given)
        by_series = [
            stability.stability_fields(results, rows[k : k + 1], origins, own, *rest)
            for k, own in enumerate(losses)
        ]
        columns |= {name: [fields[name] for fields in by_series] for name in stability.FIELDS}
    for by_method, *values in zip(records, *columns.values(), strict=True):
        for name, *fields in zip(sample.methods, *values, strict=True):
            by_method[name].update(zip(columns, fields, strict=True))
    if request.tests:
        for key, panel in sum_by_keys(
            results, judge, sample, rows, costs, request.within, request.by
        ):
            findings.add_panel((key, h, tuple(sample.methods)), panel)
            if len(results.groups) == 1 and request.has_one_row(sweep):
                findings.savings[key] = savings_on_reference(
                    sweep, judge, sample.methods, losses[0]
                )
                findings.outdone.update(outdone_blends(sweep, judge, sample.methods, losses[0]))
    return losses.shape[-1]


def compare(
    results: Results, tuning: Tuning, groups: dict[str, list[int]], request: SummaryRequest
) -> Findings:
    """Return findings with a record for each comparison, horizon and method, in that order.

    `groups` gives the rows of each comparison.
    """
    by_horizon = []
    findings = Findings(counts={name: tuned.counts for name, tuned in tuning.methods.items()})
    for h in request.horizons(results.sweep):
        records = _blank_records(results, tuning, groups, h, request)
        by_horizon.append(records)
        for sample in samples(tuning, groups, h, request.within):
            sample_records = [records[group] for group in sample.groups]
            count = 0
            if sample.methods:
                count = _compare(results, tuning, h, sample, request, sample_records, findings)
            findings.remarks += sample_notes(results.sweep, sample, h, count)
            for by_method, left_out in zip(sample_records, sample.left_out.tolist(), strict=True):
                for record in by_method.values():
                    record["left_out"] = left_out
    in_order = (by_group[group] for group in groups for by_group in by_horizon)
    findings.parts = [Records.of([r for by_method in in_order for r in by_method.values()])]
    return findings
