"""Launches: series that start with a run of zeros, and then sell steadily.

The zeros say nothing of how such an item's sales vary. So once a launch is plain to see, a method
is shown only the periods from the launch on. Earlier origins keep the whole series, as they must.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpfmodels.base import Variables
from wpfmodels.series import Series
from wpfmodels.timeline import Timeline

FEWEST_ZEROS = 6  # periods before the first sale
FIRST_PERIODS = 8  # a launch has `FEWEST_SALES` periods with a sale among this many first ones
FEWEST_SALES = 6


class Launch(NamedTuple):
    """The period of a launch's first sale, and the periods that must be known to see the launch."""

    start: int
    seen_at: int


def launch_of(series: Series) -> Launch | None:
    """Return the launch of a series of one column, if its units ask for that and it has one."""
    if not series.units.restart_at_launch or series.values.shape[1] > 1 or series.values[0, 0]:
        return None
    sales = np.flatnonzero(np.nan_to_num(series.outcomes[:, 0]))[:FEWEST_SALES].tolist()
    if (
        len(sales) < FEWEST_SALES
        or sales[0] < FEWEST_ZEROS
        or sales[-1] - sales[0] >= FIRST_PERIODS
    ):
        return None
    return Launch(sales[0], sales[-1] + 1)


def from_period(series: Series, start: int) -> Series:
    """Return what a model reads of a series, without its first `start` periods."""
    periods, covariates = series.periods, series.covariates
    return Series(
        series.values[start:],
        series.times[start:],
        timeline=Timeline(periods.labels[start:], periods.calendar),
        covariates=covariates and replace(covariates, values=covariates.values[start:]),
        units=series.units,
        observed=None if series.observed is None else series.observed[start:],
        terms=series.terms,
    )


def joined(early: Variables, late: Variables, start: int) -> Variables:
    """Join the variables of the origins before a restart to those after it, along the origins.

    `early` may be empty. The weights of `late` begin at the period `start`.
    """
    if "weights" in late:
        late = late | {"weights": np.pad(late["weights"], ((0, 0), (start, 0)))}
    if not early:
        return late
    if "weights" in early:
        lacking = late["weights"].shape[1] - early["weights"].shape[1]
        early = early | {"weights": np.pad(early["weights"], ((0, 0), (0, lacking)))}
    counts = [len(next(iter(part.values()))) for part in (early, late)]
    return {  # only a flag of the origin can be absent from one part
        name: np.concatenate(
            [
                part.get(name, np.zeros(n, bool))
                for part, n in zip((early, late), counts, strict=True)
            ]
        )
        for name in early | late
    }
