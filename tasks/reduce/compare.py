"""The compare stage: scores, and whether their differences are real."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tasks.reduce.caveats import MIN_TESTED, cell_notes, sample_notes, tuning_notes
from tasks.reduce.pointwise import pointwise_errors, wilcoxon_pvalue
from tasks.reduce.results import Results
from tasks.reduce.sample import Sample, common_sample, occasions
from tasks.reduce.snooping import grid_test, is_quick
from tasks.reduce.tune import Tuning
from tasks.sweep.method import to_json
from wpfmodels.arrays import Bools, Floats
from wpfmodels.stats import diebold_mariano, model_confidence_set

Record = dict[str, Any]
NUMBERS = ("score", "difference", "standard_error", "dm_statistic", "dm_pvalue", "mcs_pvalue")


@dataclass
class Summary:
    """A record per series (or group of replications), horizon and method; None where undefined."""

    score_name: str
    baseline: str
    level: float
    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _score(
    results: Results,
    tuning: Tuning,
    rows: list[int],
    h: int,
    sample: Sample,
    records: dict[str, Record],
) -> None:
    sweep, scoring = results.sweep, results.sweep.scoring
    raw = {}
    for name in sample.methods:
        tuned = tuning.methods[name]
        costs = scoring.in_table_units(tuned.cost[rows, :, h])
        raw[name] = occasions(sample, costs, np.asarray)
        records[name].update(
            score=float(occasions(sample, costs, scoring.losses).mean()), periods=len(raw[name])
        )
        for metric, values in tuned.metrics.items():
            own = values[:, rows][..., h][:, sample.shared]
            total, count = own[:, ~np.isnan(own).any(axis=0)].sum(axis=1)
            records[name][metric] = float(total / count) if count else None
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
    records, horizons = {}, results.sweep.scoring.labels
    for method in results.sweep.methods:
        tuned = tuning.methods[method.name]
        choices = tuned.choice[results.groups[group][0], within, h]
        latest = choices[choices >= 0][-1:]
        records[method.name] = {
            "series": group,
            "method": method.name,
            **({} if horizons is None else {"horizon": int(horizons[h])}),
            **dict.fromkeys([*NUMBERS, "in_mcs", "spa_pvalue", *tuned.metrics]),
            "periods": 0,
            "parameters": to_json(method.setting(int(latest[0]))) if len(latest) else {},
        }
    return records


def compare(
    results: Results,
    tuning: Tuning,
    within: Bools | None = None,
    tests: bool = True,
    spa: bool | None = False,
) -> Summary:
    """Compare the tuned methods on the test origins, or on those marked `within`.

    With `spa` as None, that test is run only if it will be quick.
    """
    sweep, scoring = results.sweep, results.sweep.scoring
    summary = Summary(scoring.name, sweep.baseline, sweep.backtest.level)
    within = np.ones(len(tuning.origins), bool) if within is None else within
    remarks: Counter[str] = Counter()
    unasked = spa is None and not is_quick(results, tuning)
    spa = not unasked if spa is None else spa
    for group, rows in results.groups.items():
        for h, horizon in enumerate(scoring.horizons):
            records = _blank_records(results, tuning, group, h, within)
            sample = common_sample(tuning, rows, h, within)
            _score(results, tuning, rows, h, sample, records)
            losses = {
                name: occasions(sample, tuning.methods[name].cost[rows, :, h], scoring.losses)
                for name in sample.methods
            }
            count, steps = len(next(iter(losses.values()), [])), 1 if sample.replicated else horizon
            if tests and count >= max(MIN_TESTED, steps + 1):
                _test(results, losses, steps, sample.replicated, records)
                if spa and sweep.baseline in losses:
                    pvalue, remark = grid_test(
                        results, tuning, rows, h, sample, losses[sweep.baseline]
                    )
                    records = {name: {**own, "spa_pvalue": pvalue} for name, own in records.items()}
                    remarks[remark] += 1
            if tests and scoring.pointwise:
                _test_pointwise(results, tuning, rows, h, sample, records)
            remarks.update(sample_notes(results, sample, count, steps))
            summary.records += [
                {**record, "left_out": sample.left_out} for record in records.values()
            ]
    total = len(summary.records) // len(sweep.methods)
    summary.notes = cell_notes(tuning) + tuning_notes(results, tuning)
    summary.notes += [
        remark if times == total else f"In {times} of {total} comparisons: {remark}"
        for remark, times in remarks.items()
        if remark
    ]
    if unasked:
        summary.notes.append("The SPA test of the whole grid would take a while; --spa runs it.")
    return summary
