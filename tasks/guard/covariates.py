"""The guard's rule for covariates that an export has left blank, or filled with one value."""

from dataclasses import dataclass, field

import numpy as np

from storage.errors import listing
from tasks.prepare.named_series import NamedSeries
from wpfmodels.arrays import Floats, Ints

MOSTLY = 0.8  # the share of the series in which a covariate must have lost its variety
FEWEST_LOST = 3  # values; a user may well take back one or two


def _varies(values: Floats) -> bool:
    """Return whether values differ, or are mostly blank, as a flag is that is blank when off."""
    blanks = np.isnan(values).mean()
    return bool(
        np.fmin.reduce(values) < np.fmax.reduce(values) or (0.5 < blanks < 1 and np.nansum(values))
    )


@dataclass
class CovariateTally:
    """Counts for each covariate, by its name, of how the cube's periods look tonight.

    Attributes:
        counts: The series in which it varied; those of them in which it no longer does; and the
            values in those that are no longer the same.
    """

    counts: dict[str, Ints] = field(default_factory=dict)

    def add(self, old: NamedSeries, new: NamedSeries) -> None:
        """Count one series."""
        before, after = old.series.covariates, new.series.covariates
        if before is None or after is None:
            return
        _, old_rows, new_rows = np.intersect1d(old.labels, new.labels, True, True)
        for name in set(before.names) & set(after.names) if len(old_rows) else ():
            was, now = before.column(name)[old_rows], after.column(name)[new_rows]
            varied, varies = _varies(was), _varies(now)
            lost = np.count_nonzero(~np.isnan(was) & (was != now)) if varied and not varies else 0
            self.counts[name] = self.counts.get(name, 0) + np.array([varied, lost > 0, lost])

    def alarm(self) -> str:
        """Return an alarm if a covariate has gone blank or constant in nearly every series."""
        names = sorted(
            name
            for name, (varied, flat, lost) in self.counts.items()
            if flat >= MOSTLY * varied and lost >= FEWEST_LOST
        )
        if not names:
            return ""
        return (
            f"These covariates varied in the cube, and are now blank or constant: {listing(names)}."
        )
