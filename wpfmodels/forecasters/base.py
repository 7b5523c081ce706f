"""The base class of forecasters, and the history that they are shown."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import PositiveInt, field_validator

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.base import Inputs, Model
from wpfmodels.calendars import Labels
from wpfmodels.series import Series

# The probabilities at which a forecaster's quantiles are stored.
LEVELS = np.round([0.01, *np.arange(1, 20) / 20, 0.99], 2)


def check_label(key: str, label: int | str | None, series: Series) -> None:
    """Raise a ValueError unless a key's value is a date or a number, as the series' labels are."""
    dated = series.periods.labels.dtype.kind == "M"
    try:
        if label is not None and dated != isinstance(label, str):
            raise ValueError
        if isinstance(label, str):
            np.datetime64(label, "us")
    except ValueError:
        wanted = "a date such as 2020-01-31" if dated else "a period's number"
        raise ValueError(f"{key} is {label!r}; give {wanted}.") from None


@dataclass(frozen=True)
class History:
    """One column of one series, as it is known at an origin.

    Attributes:
        name: The series' name.
        values: The values so far, oldest first, as (period,). They hold no NaN.
        observed: Whether each was really observed. If not, the value only holds its place.
        periods: The dates or numbers of those periods, and then of the coming ones.
        covariates: Each covariate's values for the same periods, coming ones included.
        categorical: The names of the covariates whose values are codes of categories.
    """

    name: str
    values: Floats
    observed: Bools
    periods: Labels
    covariates: dict[str, Floats] = field(default_factory=dict)
    categorical: frozenset[str] = frozenset()


class Forecaster(Model):
    """Any way to forecast the coming periods from a history. Its output is stored.

    To write one, declare its parameters as annotated fields, and define `forecast` for points or
    `quantiles` for distributions. Each field is a key of the method, and may be swept. It serves
    the problems forecast, newsvendor and inventory.

    Example:
        class Drift(Forecaster):
            span: int = 12
            def forecast(self, history, steps):
                recent = history.values[-self.span :]
                slope = (recent[-1] - recent[0]) / len(recent)
                return recent[-1] + slope * np.arange(1, steps + 1)

    If the class is in mine.py, `model = "mine:Drift"` makes it a method, and `base = "mine:Drift"`
    has a weighting model weigh its errors.

    Attributes:
        first_origin: The date, or the period's number, from which on it forecasts.
        origin_step: The periods between the origins at which its errors are taken.
    """

    first_origin: int | str | None = None
    origin_step: PositiveInt = 1

    @field_validator("first_origin", mode="before")
    @classmethod
    def _date_as_text(cls, date: Any) -> Any:
        return date.isoformat() if hasattr(date, "isoformat") else date

    def forecast(self, history: History, steps: int) -> Floats:
        """Return a forecast for each of the next `steps` periods, as (step,)."""
        raise NotImplementedError

    def quantiles(self, history: History, steps: int, levels: Floats) -> Floats:
        """Return the quantiles of each of the next `steps` periods, as (step, level)."""
        raise NotImplementedError

    def quantiles_together(self, histories: list[History], steps: int, levels: Floats) -> Floats:
        """Return (history, step, level) for histories with one origin. See `series_together`."""
        return np.array([self.quantiles(history, steps, levels) for history in histories])

    def series_together(self) -> int:
        """Return the most series that it learns from at once; 1 if it reads each by itself."""
        return 1

    def version(self) -> str:
        """Return a digest of anything beside its code and keys that its forecasts depend on."""
        return ""

    def _defines(self, *names: str) -> bool:
        return any(getattr(type(self), name) is not getattr(Forecaster, name) for name in names)

    @property
    def gives_quantiles(self) -> bool:
        """Return whether it forecasts distributions, and not points."""
        return self._defines("quantiles", "quantiles_together")

    def inputs_used(self) -> Inputs:
        return Inputs(calendar=True, covariates=None, panel=self.series_together() > 1)

    def check(self, series: Series, pooled: bool) -> None:
        if not (self.gives_quantiles or self._defines("forecast")):
            raise ValueError("its forecaster defines neither forecast nor quantiles; define one.")
        check_label("first_origin", self.first_origin, series)

    def first_known(self, series: Series) -> int:
        """Return the fewest periods of the series that are known at any of its origins."""
        labels = series.periods.labels[: len(series)]
        if self.first_origin is None:
            return self.min_history()
        first = np.array(self.first_origin, labels.dtype)
        return max(int(np.searchsorted(labels, first)) + 1, self.min_history())

    def has_decision_at(self, problem: Any, series: Series, origins: Ints) -> Bools | None:
        return None if self.first_origin is None else origins >= self.first_known(series)
