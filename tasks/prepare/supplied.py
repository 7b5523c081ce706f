"""Aligns decisions that were made elsewhere with each series' origins.

They come from columns of the data, or from a file of forecasts. In such a file, a row's cutoff is
the last period that its forecast could see.
"""

import itertools
import os
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from storage.errors import InputError, redact
from storage.tables.cutoffs import ForecastFile, read_forecasts
from storage.tables.sheet import normalized_name
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import NamedSeries, label_text
from tasks.sweep.file import Sweep
from wpfmodels.arrays import Floats
from wpfmodels.rules.supplied import Entry, Supplied, SuppliedBase
from wpfmodels.series import Covariates, Series
from wpfmodels.units import Units

PLACEHOLDER = re.compile(r"\{(?:column|horizon|level)\}")
QUANTILE_COLUMN = re.compile(r"-(lo|hi)-[0-9.]+$")


def supplied_models(sweep: Sweep) -> list[Supplied]:
    """Return the models whose decisions, or whose base forecasts, were made elsewhere."""
    models: list[Any] = []
    for method in sweep.stored_methods:
        if issubclass(method.model_class(sweep.folder), Supplied):
            models += method.models(sweep.folder)
        elif "forecasts_path" in method.fixed | method.grid and "file" in method.values("base"):
            if "" in method.values("forecasts_path") + method.values("forecasts_column"):
                raise InputError(
                    f'methods.{method.name}: base = "file" needs forecasts_path, a file as '
                    "cross_validation writes it, and forecasts_column, a model in it; set both."
                )
            pairs = itertools.product(*map(method.values, ("forecasts_path", "forecasts_column")))
            models += [SuppliedBase(column=c, path=p, as_order=True) for p, c in pairs]
    return list(dict.fromkeys(models))


def supplied_columns(models: list[Supplied], header: list[str]) -> list[str]:
    """Return the names of the data's columns that hold decisions.

    They are read like covariates, and are not forecast.
    """
    columns = []
    for name in (model.column for model in models if model.path is None):
        pattern = ".+".join(map(re.escape, PLACEHOLDER.split(normalized_name(name))))
        matches = [title for title in header if re.fullmatch(pattern, normalized_name(title))]
        if not matches:
            raise InputError(
                f"The data has no column {name!r}; correct that method's key `column`."
            )
        columns += matches
    return list(dict.fromkeys(columns))


def _column_names(item: NamedSeries, targets: list[str]) -> list[str]:
    """Return the names that the user's file gives to a series' columns."""
    split = len(targets) > 1 and item.series.values.shape[1] == 1
    return [item.key[-1]] if split else targets


def _from_column(model: Supplied, entry: Entry, column: str, item: NamedSeries) -> Floats | None:
    """Return (origin,): one entry of the decisions in a column of the data.

    A decision stands in the row of the first period that it is for. The result is None for an
    optional entry that has no column.
    """
    covariates = item.series.covariates
    target = entry.target
    level = "" if entry.level is None else f"{entry.level:g}"
    words = {"{column}": column, "{horizon}": str(target.reach), "{level}": level}
    name = normalized_name(PLACEHOLDER.sub(lambda match: words[match[0]], model.column))
    places = [
        c
        for c, title in enumerate(covariates.names if covariates else ())
        if normalized_name(title) == name
    ]
    if not entry.needed and not (places and "{level}" in model.column):
        return None
    if covariates is None or not places or covariates.categorical[places[0]]:
        raise InputError(
            f"The data has no column of numbers {name!r}; add it, or correct `column`."
        )
    ahead = target.steps[0]
    values = covariates.first(len(item.labels) + ahead)[ahead:, places[0]]
    return values if ahead else np.nan_to_num(values)  # among orders placed, a blank is no order


def _check_placeholders(model: Supplied, entries: list[Entry], targets: list[str]) -> None:
    """Refuse a column name that lacks a {column}, {horizon} or {level} which it needs."""
    needed = [entry for entry in entries if entry.needed]
    counts = {
        "column": len(targets),
        "horizon": len({entry.target for entry in needed}),
        "level": len({entry.level for entry in needed}),
    }
    for word, count in counts.items():
        if count > 1 and f"{{{word}}}" not in model.column:
            raise InputError(
                f"The column {model.column!r} holds one decision a period, and there is one for "
                f'each {word}; name them as in column = "{model.column}_{{{word}}}".'
            )


def _file_column(model: Supplied, entry: Entry) -> str:
    """Return the name of the column that holds an entry in a file of forecasts.

    statsforecast names a quantile as the end of a central interval: 0.9 is "MODEL-hi-80".
    """
    level = entry.level
    if level is None and not (model.as_order or QUANTILE_COLUMN.search(model.column)):
        level = entry.stands_for
    if level is None or level == 0.5:
        return model.column
    side, width = "lo" if level < 0.5 else "hi", round(abs(200 * level - 100), 9)
    return f"{model.column}-{side}-{width:g}"


def _from_file(
    forecasts: ForecastFile,
    rows: Any,
    name: str,
    entry: Entry,
    item: NamedSeries,
    takes_older: bool,
) -> tuple[Floats, int | None]:
    """Return (origin,): the freshest forecast that each origin could have had, or NaN.

    `rows` are the item's rows in the file, and `name` is the column to read. Unless `takes_older`,
    only a forecast made at the origin itself counts. The second result is the first row that is for
    one of the item's periods, or None; a message cites it if every forecast came too late.
    """
    periods = len(item.labels)
    target = entry.target
    labels = item.series.periods.first(periods + target.reach)
    places = np.searchsorted(labels, forecasts.periods[rows]).clip(max=len(labels) - 1)
    on_calendar = labels[places] == forecasts.periods[rows]
    rows, places = rows[on_calendar], places[on_calendar]
    total = np.zeros(periods)
    # A key sorts the rows by their period, and then by the periods known at their cutoff.
    size = len(labels) + 2
    keys = places * size + np.searchsorted(labels, forecasts.cutoffs[rows]) + 1
    order = np.argsort(keys, kind="stable")
    known = np.arange(1, periods + 1)
    if not len(rows):
        return total * np.nan, None
    for step in target.steps:
        wanted = known + step - 1
        latest = order[np.searchsorted(keys[order], wanted * size + known, "right") - 1]
        usable = (places[latest] == wanted) & (keys[latest] <= wanted * size + known)
        usable &= takes_older | (keys[latest] == wanted * size + known)
        total += np.where(usable, forecasts.values[name][rows[latest]], np.nan)
    return total, int(rows[0])


class _ForecastFile:
    """Reads one model's forecasts from a file, and checks that they came in time.

    Attributes:
        lone: Whether the data and the file have one series each, whose names then need not match.
        late: For each entry, None once a forecast was in time, and until then a row that was too
            late.
    """

    def __init__(
        self, model: Supplied, entries: list[Entry], sweep: Sweep, dataset: Dataset
    ) -> None:
        path = str(model.path)
        if redact(path) != path:
            raise InputError(
                f"The address of {redact(path)} holds a credential; download the file."
            )
        if entries[0].is_placed_order:
            raise InputError(
                f"{path} holds forecasts, and this method replays orders that were placed; name a "
                'column of the data and no path, or weigh its errors with base = "file".'
            )
        source = path if "://" in path else os.path.join(sweep.folder, os.path.expanduser(path))
        names = {_file_column(model, entry): False for entry in entries}
        names |= {_file_column(model, entry): True for entry in entries if entry.needed}
        day_first = getattr(sweep.data, "day_first", None)
        orders = [entry for entry in entries if entry.stands_for and not model.as_order]
        if orders and orders[0].target.periods > 1:
            raise InputError(
                f"{path} has forecasts of single periods, and their quantiles do not add up to an "
                f"order for {orders[0].target.periods}. To order the sum of {model.column!r}, set "
                "as_order = true in that method."
            )
        try:
            self.model, self.forecasts = model, read_forecasts(source, names, day_first)
        except InputError as error:
            if not orders or _file_column(model, orders[0]) not in str(error):
                raise
            raise InputError(
                f"An order is the {orders[0].stands_for:.4g} quantile of demand. {error} Add it, "
                f"or if {model.column!r} holds orders, set as_order = true in that method."
            ) from None
        self.lone = len(dataset.panel) == 1 == len(self.forecasts.rows)
        self.late: dict[Entry, int | None] = {}
        if self.forecasts.periods.dtype != dataset.periods.dtype:
            raise InputError(f"{path} and the data differ in their kind of time; give both dates.")

    def values(self, entry: Entry, column: str, item: NamedSeries) -> Floats | None:
        """Return (origin,): one entry for an item's column, or None if the file lacks it."""
        name, rows = _file_column(self.model, entry), self.forecasts.rows
        joint = item.series.values.shape[1] > 1
        if joint:
            ids = [f"{item.name}/{column}", column]
        elif self.lone:
            ids = [item.name, *rows]
        else:
            ids = [item.name]
        item_rows = next((rows[key] for key in ids if key in rows), None)
        if item_rows is None or name not in self.forecasts.values:
            return None
        self._refuse_finer(item_rows, item)
        values, row = _from_file(
            self.forecasts, item_rows, name, entry, item, self.model.takes_older
        )
        if not np.isnan(values).all():
            self.late[entry] = None
        elif row is not None and entry.needed:
            self.late.setdefault(entry, row)
        return values

    def _refuse_finer(self, rows: Any, item: NamedSeries) -> None:
        """Refuse forecasts of shorter periods than the sweep's, as where days are summed."""
        stamps = np.unique(self.forecasts.periods[rows])
        steps, calendar = np.diff(stamps).view(np.int64), item.series.periods.calendar
        if len(steps) and np.median(steps) < 0.6 * calendar.length:
            raise InputError(
                f"{self.model.path} forecasts shorter periods than the sweep's, {calendar}; "
                "make the forecasts for those periods, or sum them in that file."
            )

    def check(self) -> None:
        """Refuse a file that matches no series, or whose forecasts of an entry are all too late."""
        forecasts = self.forecasts
        if not self.late:
            raise InputError(
                f"No row of {self.model.path} has the unique_id and ds of one of the data's; name "
                "its series and label its periods as the data does."
            )
        for entry, row in self.late.items():
            if row is not None:
                raise InputError(
                    f"{forecasts.where(row)}: the cutoff {label_text(forecasts.cutoffs[row])} is "
                    f"later than the origin, {entry.target.reach} periods before its end, and no "
                    "row has an earlier one; forecast further ahead, or shorten the horizon."
                )


def _in_prepared_units(
    decisions: dict[Entry, Floats], series: Series, column: int
) -> dict[Entry, Floats]:
    """Convert one column's decisions, each (origin,), from the data's units to prepared units.

    Box-Cox follows later, once it has been fitted. Beyond the first horizon, a change starts from
    the point forecast for the period before.
    """
    units, width = series.units, series.values.shape[1]
    converted = {}
    boxcox_later = units.transform == "boxcox"
    points = {
        entry.target.reach: forecast for entry, forecast in decisions.items() if entry.level is None
    }
    for entry, values in decisions.items():
        reach, summed = entry.target.reach, entry.target.periods
        obstacle, before = units.why_not_convertible(summed), None
        if units.takes_changes and reach > 1 and not obstacle:
            if entry.level is None and reach - 1 in points:
                before = points[reach - 1][:, None]
            else:
                obstacle = "beyond one period only point forecasts of every horizon give changes"
        if obstacle and not entry.needed:
            continue
        if obstacle:
            raise InputError(
                f"Decisions made elsewhere cannot follow data.transform = {units.transform!r}, as "
                f"{obstacle}; remove the transform, or that method."
            )
        if units.transform in ("log", "log_return", "boxcox") and (values <= 0).any():
            raise InputError("A supplied decision is 0 or less; mend it, or remove data.transform.")
        steps = replace(units, transform="none") if boxcox_later else units
        wide, periods = values[:, None].repeat(width, 1), np.arange(len(values)) + reach
        converted[entry] = steps.from_data(wide, periods, summed, before)[:, column]
    return converted


def boxcox_decisions(supplied: Covariates, units: Units) -> Covariates:
    """Return supplied decisions under their columns' Box-Cox exponents."""
    columns = [Supplied.column_of(slot) for slot in supplied.names]
    return replace(supplied, values=units.boxcox(supplied.values, columns))


def attach_supplied(
    sweep: Sweep, dataset: Dataset, targets: list[str], covariates: list[str]
) -> None:
    """Give each series its supplied decisions, and leave it only the true `covariates`.

    `targets` names the data's columns that are forecast. The dataset is changed in place.
    """
    problem: Any = sweep.problem
    models = {model: model.entries(problem) for model in supplied_models(sweep)}
    distinct_by_terms = {
        tuple(item.series.terms.items()): item.series for item in dataset.panel
    }.values()
    files = {}
    for model in models:
        entries = [
            e for series in distinct_by_terms for e in model.entries(problem.for_series(series))
        ]
        if model.path is None:
            _check_placeholders(model, models[model], targets)
        else:
            files[model] = _ForecastFile(model, list(dict.fromkeys(entries)), sweep, dataset)
    for item in dataset.panel:
        if not len(item.labels):
            continue
        slots: dict[str, Floats] = {}
        series = item.series
        columns = _column_names(item, targets)[: series.values.shape[1]]
        for model, (c, column) in itertools.product(models, enumerate(columns)):
            read = files[model].values if model in files else partial(_from_column, model)
            entries = model.entries(problem.for_series(series)) if series.terms else models[model]
            decisions = {
                e: by_origin for e in entries if (by_origin := read(e, column, item)) is not None
            }
            if sweep.scoring.in_data_units:
                decisions = _in_prepared_units(decisions, series, c)
            slots |= {model.slot(entry, c): values for entry, values in decisions.items()}
        table = np.reshape(list(slots.values()), (len(slots), len(series))).T
        series = replace(series, supplied=Covariates(tuple(slots), (False,) * len(slots), table))
        if covariates and series.covariates is not None:
            item.series = replace(series, covariates=series.covariates.only(covariates))
        else:
            timeline = replace(series.periods, labels=item.labels)
            item.series = replace(series, covariates=None, timeline=timeline)
    for file in files.values():
        file.check()
