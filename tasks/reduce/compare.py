"""The compare stage: scores, and whether their differences are real."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from storage.cubes.status import Status
from tasks.reduce.pointwise import pointwise_errors, wilcoxon_pvalue
from tasks.reduce.results import Results
from tasks.reduce.tune import Tuning
from tasks.sweep.method import to_json
from wpfmodels.arrays import Bools, Floats
from wpfmodels.stats import diebold_mariano, model_confidence_set

Record = dict[str, Any]
MIN_TESTED = 5
SHORT_TEST = 30
NUMBERS = ("score", "difference", "standard_error", "dm_statistic", "dm_pvalue", "mcs_pvalue")


@dataclass
class Summary:
    """A record per series (or group of replications), horizon and method; None where undefined."""

    score_name: str
    baseline: str
    level: float
    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Sample:
    """The methods' tuned costs on the occasions that all of them have."""

    methods: list[str]
    shared: Bools  # (series, origin)
    left_out: int
    replicated: bool  # an occasion is a replication, not an origin


def common_sample(tuning: Tuning, rows: list[int], h: int, within: Bools) -> Sample:
    """A method that lacks most origins is left out, rather than those origins."""
    has = {name: np.isfinite(t.cost[rows, :, h]) & within for name, t in tuning.methods.items()}
    anyone = np.logical_or.reduce(list(has.values()))
    methods = [name for name, own in has.items() if 2 * own.sum() > anyone.sum()]
    shared = np.logical_and.reduce([anyone, *(has[name] for name in methods)])
    methods = methods if shared.any() else []
    return Sample(methods, shared, int(anyone.sum() - shared.sum()), len(rows) > 1)


def occasions(sample: Sample, values: Floats, measure: Any) -> Floats:
    """One number per occasion from (series, origin): `measure` is applied series by series."""
    if not sample.replicated:
        return np.asarray(measure(values[sample.shared]))
    kept = sample.shared.any(axis=1)
    if (sample.shared[kept] == sample.shared[kept][0]).all():
        return np.asarray(measure(values[kept][:, sample.shared[kept][0]]).mean(axis=1))
    pairs = zip(values[kept], sample.shared[kept], strict=True)
    return np.array([measure(own[mask]).mean() for own, mask in pairs])


def _score(
    results: Results,
    tuning: Tuning,
    rows: list[int],
    h: int,
    sample: Sample,
    records: dict[str, Record],
) -> None:
    sweep, problem = results.sweep, results.sweep.problem
    raw = {}
    for name in sample.methods:
        tuned = tuning.methods[name]
        costs = problem.in_table_units(tuned.cost[rows, :, h])
        raw[name] = occasions(sample, costs, np.asarray)
        records[name].update(
            score=float(occasions(sample, costs, problem.losses).mean()), periods=len(raw[name])
        )
        for metric, values in tuned.metrics.items():
            own = values[rows, :, h][sample.shared]
            records[name][metric] = None if np.isnan(own).all() else float(np.nanmean(own))
    for name in sample.methods if sweep.baseline in raw else ():
        records[name]["difference"] = records[name]["score"] - records[sweep.baseline]["score"]
        if name != sweep.baseline and len(raw[name]) > 1:
            spread = np.std(raw[name] - raw[sweep.baseline], ddof=1)
            records[name]["standard_error"] = float(spread / np.sqrt(len(raw[name])))


def _test(
    results: Results,
    losses: dict[str, Floats],
    horizon: int,
    replicated: bool,
    records: dict[str, Record],
) -> None:
    backtest, baseline = results.sweep.backtest, results.sweep.baseline
    for name in (name for name in losses if name != baseline and baseline in losses):
        test = diebold_mariano(
            losses[name],
            losses[baseline],
            0 if replicated else backtest.dm_lag,
            horizon=horizon,
            small_sample=backtest.small_sample,
        )
        statistic = test.statistic if np.isfinite(test.statistic) else None
        records[name].update(dm_statistic=statistic, dm_pvalue=test.pvalue)
    confidence = model_confidence_set(
        np.column_stack(list(losses.values())),
        backtest.seed,
        level=backtest.level,
        replications=backtest.bootstrap,
        block_length=1 if replicated else backtest.block_length,
    )
    for name, pvalue, included in zip(losses, confidence.pvalues, confidence.included, strict=True):
        records[name].update(mcs_pvalue=float(pvalue), in_mcs=bool(included))


def _test_pointwise(
    results: Results,
    tuning: Tuning,
    rows: list[int],
    h: int,
    sample: Sample,
    records: dict[str, Record],
) -> None:
    """Wilcoxon's test against the baseline, at the latest origin of a single series."""
    baseline = results.sweep.baseline
    for record in records.values():
        record["wilcoxon_pvalue"] = None
    if not sample.replicated and baseline in sample.methods:
        origin = int(np.flatnonzero(sample.shared[0])[-1])
        errors = {
            name: pointwise_errors(results, tuning, name, rows[0], origin, h)
            for name in sample.methods
        }
        for name in errors.keys() - {baseline}:
            records[name]["wilcoxon_pvalue"] = wilcoxon_pvalue(errors[name], errors[baseline])


def _blank_records(
    results: Results, tuning: Tuning, group: str, h: int, within: Bools
) -> dict[str, Record]:
    records, horizons = {}, results.sweep.problem.horizon_labels()
    for method in results.sweep.methods:
        tuned = tuning.methods[method.name]
        choices = tuned.choice[results.groups[group][0], within, h]
        latest = choices[choices >= 0][-1:]
        records[method.name] = {
            "series": group,
            "method": method.name,
            **({} if horizons is None else {"horizon": int(horizons[h])}),
            **dict.fromkeys([*NUMBERS, "in_mcs", *tuned.metrics]),
            "periods": 0,
            "parameters": to_json(method.setting(int(latest[0]))) if len(latest) else {},
        }
    return records


def compare(results: Results, tuning: Tuning, within: Bools | None = None) -> Summary:
    """Compare the tuned methods on the test origins, or on those marked `within`."""
    sweep, problem = results.sweep, results.sweep.problem
    summary = Summary(problem.score_name(), sweep.baseline, sweep.backtest.level)
    within = np.ones(len(tuning.origins), bool) if within is None else within
    horizons = problem.horizon_labels()
    remarks: Counter[str] = Counter()
    for group, rows in results.groups.items():
        for h, horizon in enumerate([1] if horizons is None else horizons.tolist()):
            records = _blank_records(results, tuning, group, h, within)
            sample = common_sample(tuning, rows, h, within)
            _score(results, tuning, rows, h, sample, records)
            losses = {
                name: occasions(sample, tuning.methods[name].cost[rows, :, h], problem.losses)
                for name in sample.methods
            }
            count, steps = len(next(iter(losses.values()), [])), 1 if sample.replicated else horizon
            if count >= max(MIN_TESTED, steps + 1):
                _test(results, losses, steps, sample.replicated, records)
            if problem.has_pointwise_errors():
                _test_pointwise(results, tuning, rows, h, sample, records)
            remarks.update(_remarks(results, sample, count, steps))
            summary.records += [
                {**record, "left_out": sample.left_out} for record in records.values()
            ]
    total = len(summary.records) // len(sweep.methods)
    summary.notes = _cell_notes(tuning) + _tuning_notes(results, tuning)
    summary.notes += [
        remark if times == total else f"In {times} of {total} comparisons: {remark}"
        for remark, times in remarks.items()
    ]
    return summary


def _remarks(results: Results, sample: Sample, count: int, horizon: int) -> list[str]:
    problem, remarks = results.sweep.problem, []
    unit = "replications" if sample.replicated else "test origins"
    if problem.in_sample() and not sample.replicated:
        pass  # there is nothing to test, as the problem's own remark says
    elif count < max(MIN_TESTED, horizon + 1):
        remarks.append(
            f"There are too few {unit} for the Diebold-Mariano test and the MCS, "
            f"which need {MIN_TESTED}, and more than the horizon."
        )
    elif count < SHORT_TEST:
        remarks.append(f"A short test: with under {SHORT_TEST} {unit} the p-values are rough.")
    if sample.left_out:
        remarks.append(f"{sample.left_out:,} origins were left out, as not every method has them.")
    absent = [m.name for m in results.sweep.methods if m.name not in sample.methods]
    if absent and sample.methods:
        remarks.append(f"Too few costs to be compared: {', '.join(absent)}.")
    return remarks + problem.remarks(int(sample.shared.sum(axis=1).max()))


def _cell_notes(tuning: Tuning) -> list[str]:
    meanings = {
        Status.FAILED: "failed, and are missing from tuning and the comparison",
        Status.PENDING: "are still pending, and are missing from tuning and the comparison",
        Status.DEGENERATE: "are degenerate: their data did not determine the fit",
        Status.FALLBACK: "fell back on the conic solver",
    }
    notes = []
    for status, meaning in meanings.items():
        counts = {name: int(t.counts[status]) for name, t in tuning.methods.items()}
        if any(counts.values()):
            parts = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
            notes.append(f"{sum(counts.values()):,} cells {meaning} ({parts}).")
    return notes


def _tuning_notes(results: Results, tuning: Tuning) -> list[str]:
    swept = any(np.prod(method.shape) > 1 for method in results.sweep.methods)
    if results.sweep.tuning == "ex_post" and swept:
        return ["Settings were chosen with hindsight (ex post), which flatters large grids."]
    return []


def origins_within(origins: Array, first: Any, last: Any) -> Bools:
    """Which origins lie between two labels, inclusive; None leaves an end open."""
    within = np.ones(len(origins), bool)
    if first is not None:
        within &= origins >= first
    if last is not None:
        within &= origins <= last
    return within
