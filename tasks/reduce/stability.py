"""The fields that `summary --over-time` adds: whether each lead on the baseline changes."""

from typing import Any

import numpy as np

from storage.cubes.layout import Array, positions
from storage.errors import InputError, suggest
from tasks.prepare.named_series import label_text
from tasks.reduce.horizons import mean_ignoring_nan
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats, Ints
from wpfmodels.stats import over_time

FIELDS = ("stability_pvalue", "lead_changes", "conditional_pvalue")
LOSSES, REGIME = "losses", "regime"
RECENT = 12  # a regime is turbulent if the changes in so many periods are larger than usual so far
MOST_SERIES = 300  # an even sample of them gives a panel's condition
MOST_CATEGORIES = 4


def check_condition(results: Results, given: str) -> None:
    """Refuse a condition that the cube does not have."""
    known = [LOSSES, REGIME, *results.data.coords.get("covariate", np.array([])).tolist()]
    if given not in known:
        raise InputError(f"--given is {given!r}, which is no covariate. {suggest(given, known)}")


def over_time_note(given: str) -> str:
    """Return how to read the fields."""
    what = {LOSSES: "the latest losses", REGIME: "whether the data has lately been turbulent"}
    return (
        "A small stability p says that the difference from the baseline has changed over time. A "
        f"small conditional p says that it can be foreseen from {what.get(given, given)}. Both "
        f"need {over_time.FEWEST_BINS} test origins that do not overlap, and are empty with fewer."
    )


def _condition(results: Results, row: int, given: str) -> Floats:
    """Return what is known of the condition after each of a series' periods, as (period, any)."""
    series = results.item(row).series
    if given == REGIME:
        changes = np.nan_to_num(mean_ignoring_nan(np.abs(np.diff(series.outcomes, axis=0))))
        sums, counts = np.append(0, changes.cumsum()), np.arange(len(series))
        recent = (sums - sums[(counts - RECENT).clip(0)]) / counts.clip(1, RECENT)
        return np.asarray(1.0 * (recent > sums / counts.clip(1))[:, None])
    assert series.covariates is not None
    step = results.sweep.scoring.targets[0].steps[0]
    values = series.covariates.only([given]).first(len(series) + step)[step:]
    codes = list(results.data.attrs["categories"].get(given, {}).values())
    return np.asarray(1.0 * (values == codes[:MOST_CATEGORIES]) if codes else values)


def _conditions(results: Results, rows: Ints, origins: Array, given: str) -> Floats:
    """Return the series' mean condition at each origin. Where it is unknown, it is the usual."""
    parts = []
    for row in rows[:: len(rows) // MOST_SERIES + 1].tolist():
        places = positions(origins, results.labels(row))
        parts.append(np.where(places[:, None] < 0, np.nan, _condition(results, row, given)[places]))
    means = mean_ignoring_nan(np.stack(parts, axis=-1))
    return np.nan_to_num(np.where(np.isnan(means), mean_ignoring_nan(means.T), means))


def stability_fields(
    results: Results,
    rows: Ints,
    origins: Array,
    losses: Floats,
    baseline: int,
    overlap: int,
    given: str,
) -> dict[str, list[Any]]:
    """Return the FIELDS for each method, from (method, origin) losses of the series in `rows`."""
    fields: dict[str, list[Any]] = {name: [None] * len(losses) for name in FIELDS}
    if len(origins) < over_time.fewest_periods(overlap):
        return fields
    conditions = None if given == LOSSES else _conditions(results, rows, origins, given)
    for k in (k for k in range(len(losses)) if k != baseline):
        pair = losses[k], losses[baseline]
        test = over_time.fluctuation_test(*pair, horizon=overlap)
        fields["stability_pvalue"][k] = test.pvalue
        fields["lead_changes"][k] = ", ".join(map(label_text, origins[test.changes])) or None
        fields["conditional_pvalue"][k] = over_time.conditional_test(
            *pair, conditions, horizon=overlap
        )
    return fields
