"""The parts that an order or a forecast adds up from."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from tasks.answer.latest import LatestDecision, order_of, todays_cell
from tasks.answer.recommend import ADDED
from tasks.prepare.holidays import NAMES as HOLIDAY_FLAGS
from tasks.reasons.outlook import Outlook
from tasks.reduce.records import Record
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.holt_winters import HoltWinters
from wpfmodels.holidays.effects import without_holidays
from wpfmodels.problems.inventory import Inventory
from wpfmodels.problems.newsvendor import Newsvendor
from wpfmodels.problems.order_outlook import order_parts
from wpfmodels.seasons import lengths
from wpfmodels.series import Series

USUAL_OF = 365  # a covariate's usual value is its median, or commonest category, in so many periods
HOW_ORDERS_ADD_UP = "order = expected_demand + safety_stock - on_hand - due + rounding."


def _at_usual_values(series: Series, names: Collection[str], reach: int) -> Series:
    """Return the series with these covariates at their usual values in the coming periods."""
    if series.covariates is None:
        return series
    table = series.covariates.first(len(series) + reach)
    for c, name in enumerate(series.covariates.names):
        past = table[: len(series), c][-USUAL_OF:]
        if name in names and len(past := past[~np.isnan(past)]):
            codes, counts = np.unique(past, return_counts=True)
            usual = np.quantile(past, 0.5, method="lower")
            table[len(series) :, c] = (
                codes[counts.argmax()] if series.covariates.categorical[c] else usual
            )
    return replace(series, covariates=replace(series.covariates, values=table))


def _season_part(results: Results, series: Series, plain: Floats, steps: Ints) -> Floats:
    """Return what the season adds to (horizon, column) forecasts that lack holidays and plans.

    That is what they differ by from their mean over the nearest whole cycle. If they do not span
    one, it is the seasonal effect that Holt-Winters smoothing finds in the history.
    """
    seasons = [method.values("season")[-1] or 1 for method in results.ran.stored_methods]
    season = next((each for each in seasons if str(each) != "1"), 1)
    cycle = max((n for n in lengths(season, series.periods.calendar) if n < len(series)), default=1)
    if cycle == 1:
        return 0 * plain
    if steps[-1] == len(steps) >= cycle:
        means = np.lib.stride_tricks.sliding_window_view(plain, cycle, axis=0).mean(axis=-1)
        return np.asarray(plain - means[(steps - 1 - cycle // 2).clip(0, len(means) - 1)])
    ahead = np.arange(1, max(cycle, steps[-1]) + 1)
    (path,) = HoltWinters.model_validate({"season": season}).forecast_columns(
        series, series.outcomes, ahead, len(series)
    )
    return np.asarray((path - path[:cycle].mean(axis=0))[steps - 1] / series.units.scale)


def _explain_forecast(
    results: Results, row: int, method: Method, latest: LatestDecision, records: list[Record]
) -> list[str]:
    series, columns = results.item(row).series, results.attrs["columns"]
    horizons = list(dict.fromkeys(record["horizon"] for record in records))
    steps, width = np.array(horizons), series.values.shape[1]
    whole = np.full((len(steps), width), np.nan)
    for record in records:
        if "mean" in record or record.get("level", 0.5) == 0.5:
            place = horizons.index(record["horizon"]), columns.index(record["column"])
            whole[place] = record.get("forecast_mean", record["forecast"])
    names = series.covariates.names if series.covariates else ()
    unplanned = _at_usual_values(series, set(names) - set(HOLIDAY_FLAGS), steps[-1])
    plain = without_holidays(_at_usual_values(series, names, steps[-1]), steps[-1])[0]
    plain = replace(plain, units=replace(plain.units, holidays=None))
    parts, notes = {"holidays": 0 * whole, "covariates": 0 * whole}, []
    if names or series.units.holidays:
        outlook = Outlook(results, row, method, latest)
        at = np.searchsorted([t.reach for t in results.sweep.scoring.targets], steps)
        statistic = -1 if "mean" in records[0] else 0
        moves = outlook.moves([unplanned, plain], np.array([0.5]))
        without_plans, without_either = (move[at, statistic] + 0 * whole for move in moves)
        parts = {"holidays": without_plans - without_either, "covariates": -without_plans}
        notes = outlook.notes
    rest = whole - parts["holidays"] - parts["covariates"]
    season = _season_part(results, plain, rest, steps)
    for record in records:
        place = horizons.index(record["horizon"]), columns.index(record["column"])
        for name, values in {"level": rest - season, "season": season, **parts}.items():
            record[ADDED + name] = float(values[place]) + 0.0
    explained = "mean" if "mean" in records[0] else "forecast"
    return [f"{explained} = level + season + holidays + covariates.", *notes]


def explain(
    results: Results, row: int, method: Method, latest: LatestDecision, records: list[Record]
) -> list[str]:
    """Add the parts to one series' records, and return notes."""
    problem = results.sweep.problem.for_series(results.item(row).series)
    if isinstance(problem, Inventory):
        (record,), setting = records, int(latest.choices[0])
        cell = todays_cell(results, method, row, latest, setting) or {}
        cover = (method.fixed | method.setting(setting)).get("cover")
        order = order_of(record)
        parts = order_parts(problem, cell, order, cover or problem.lead_time + problem.review)
        record.update({ADDED + name: amount for name, amount in parts.items()})
        return [HOW_ORDERS_ADD_UP]
    if not isinstance(problem, Newsvendor):
        return _explain_forecast(results, row, method, latest, records)
    outlook, level = Outlook(results, row, method, latest), np.array([problem.critical_ratio])
    series = outlook.series
    if outlook.has_models:
        quantiles, means = outlook.statistics(series, level)[0]
    else:  # a rule orders a quantile of the latest like periods
        recent = series.outcomes[-(method.fixed.get("size") or len(series)) :]
        quantiles = means = problem.lead_time * np.nanmean(recent, axis=0) / series.units.scale
    for record in records:
        c, half_pack = results.attrs["columns"].index(record["column"]), (problem.pack or 0) / 2
        order = record["order"] = record.pop("forecast")
        unrounded = float(np.clip(quantiles[c], order - half_pack, order + half_pack))
        parts = {"on_hand": 0.0, "due": 0.0, "expected_demand": float(means[c])}
        parts |= {"safety_stock": unrounded - means[c], "rounding": order - unrounded}
        record.update({ADDED + name: amount for name, amount in parts.items()})
    return [HOW_ORDERS_ADD_UP, *outlook.notes]
