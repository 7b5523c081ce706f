"""Chooses the starter's methods on the panel base, which learns from all series."""

import math
from collections import Counter
from typing import Any

import numpy as np

from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import label_text
from tasks.prepare.schedule import make_schedule
from tasks.starter.methods import WPF_ERRORS, Tables
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.problems.by_item import ItemProblem

FITS = 4  # the panel base is fitted this often in the backtest; last at the end of the data
LIVE_DAYS = 28  # between later fits; or as many periods, if they are numbered
PARTS = 4  # for orders, the trees learn from this many parts of the series, so one cell moves few


def can_start_at_once(sweep: Sweep) -> bool:
    """Return whether a series can be prepared from its first period on."""
    data = sweep.data
    return isinstance(data, FileData) and data.transform != "boxcox" and not data.baseline_days


def calendar_seasons(calendar: Calendar, detected_season: int) -> int | str:
    """Return the seasons that the calendar allows; the panel base learns which of them are real."""
    if calendar.unit == "n" or calendar.length > DAY:
        return calendar.per_year or detected_season
    day, week = calendar.per_day, calendar.per_day * calendar.open_days.count("1")
    if week > 2016:  # with periods under five minutes, the training rows seldom span many weeks
        return day if day <= 1440 else detected_season
    return week if day == 1 else f"{day}, {week}"


def _live_interval(calendar: Calendar) -> int:
    """Return the periods between live fits: four weeks' worth, and at least one."""
    if calendar.unit == "n":
        return LIVE_DAYS
    if calendar.length > DAY:
        return max(round(LIVE_DAYS * DAY / calendar.length), 1)
    return calendar.per_day * calendar.open_days.count("1") * LIVE_DAYS // 7


def panel_methods(sweep: Sweep, dataset: Dataset, season: int) -> Tables:
    """Return equal weights and WPF on the panel base, whose errors fall on the sweep's origins."""
    items = [item for item in dataset.panel if len(item.labels)]
    step = sweep.backtest.step
    calendar = Counter(item.series.periods.calendar for item in items).most_common(1)[0][0]
    longest = max(items, key=lambda item: (item.labels[-1], len(item.labels)))
    origins = make_schedule(sweep, longest.labels).origins
    count = int(origins[-1] - origins[0]) // step  # whole steps from the first origin to the last
    steps_per_fit = math.ceil(max(count, 1) / (FITS - 1))
    last = longest.labels[origins[0] + count * step - 1]
    first = calendar.after(np.array([last]), np.array([-(FITS - 1) * steps_per_fit * step]))[0]
    base: dict[str, Any] = {
        "base": "panel",
        "season": calendar_seasons(calendar, season),
        "first_fit": label_text(first) if longest.labels.dtype.kind == "M" else int(first),
        "refit_every": steps_per_fit * step,
        "error_step": step,
    }
    if (live := _live_interval(calendar)) < base["refit_every"]:
        base |= {"backtest_fits": FITS, "live_refit_every": live}
    if isinstance(sweep.problem, ItemProblem) and len(items) >= 2 * PARTS:
        base["parts"] = PARTS
    wpf = {"model": "wpf", "penalty": 30.0, "max_history": WPF_ERRORS}
    return {"panel": {"model": "saa", **base}, "panel_wpf": wpf | base}
