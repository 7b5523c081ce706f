"""The starter's methods on the panel base, and the backtest that gives every series an answer."""

import math
from collections import Counter
from typing import Any

import numpy as np

from tasks.prepare.dataset import Dataset, label_text
from tasks.prepare.schedule import make_schedule
from tasks.starter.methods import WPF_ERRORS, Tables
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from wpfmodels.calendars import DAY, Calendar

FITS = 4  # over the backtest; the last is at the end of the data


def can_start_at_once(sweep: Sweep) -> bool:
    """Return whether a series can be prepared from its first period on."""
    data = sweep.data
    return isinstance(data, FileData) and data.transform != "boxcox" and not data.baseline_days


def calendar_seasons(calendar: Calendar, found: int) -> int | str:
    """Return the seasons that such periods may have. The learner finds out which are real."""
    if calendar.unit == "n" or calendar.length > DAY:
        return calendar.per_year or found
    day, week = calendar.per_day, calendar.per_day * calendar.open_days.count("1")
    if week > 2016:  # of periods under five minutes, a learner's rows seldom span many weeks
        return day if day <= 1440 else found
    return week if day == 1 else f"{day}, {week}"


def panel_methods(sweep: Sweep, dataset: Dataset, season: int) -> Tables:
    """Return equal weights and WPF on the panel base, whose errors fall on the sweep's origins."""
    items, step = (
        [item for item in dataset.panel if len(item.labels)],
        sweep.backtest.step,
    )
    calendar = Counter(item.series.periods.calendar for item in items).most_common(1)[0][0]
    longest = max(items, key=lambda item: (item.labels[-1], len(item.labels)))
    origins = make_schedule(sweep, longest.labels).origins
    count = int(origins[-1] - origins[0]) // step  # steps from the first origin to the last of them
    between = math.ceil(max(count, 1) / (FITS - 1))
    last = longest.labels[origins[0] + count * step - 1]
    first = calendar.after(np.array([last]), np.array([-(FITS - 1) * between * step]))[0]
    base: dict[str, Any] = {
        "base": "panel",
        "season": calendar_seasons(calendar, season),
        "first_fit": label_text(first) if longest.labels.dtype.kind == "M" else int(first),
        "refit_every": between * step,
        "error_step": step,
    }
    wpf = {"model": "wpf", "penalty": 30.0, "max_history": WPF_ERRORS}
    return {"panel": {"model": "saa", **base}, "panel_wpf": wpf | base}
