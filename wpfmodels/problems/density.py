"""The problem of extrapolating a density several periods ahead."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Horizons, Model, Output, Problem, Variables
from wpfmodels.density.base import DensityModel
from wpfmodels.density.reference import skew_normal_mixture, smoothed_histograms
from wpfmodels.memo import Memo, Slot
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series
from wpfmodels.targets import Target

NEIGHBOURS = 4  # periods on each side whose readings join a period's reference histogram
MARGIN = 0.05  # the grid passes the data by this share of their range, at each end
TRUE_DENSITY = Slot[Floats]("a period's true density on a grid")
HISTOGRAM = Slot[Callable[[Floats], Floats]]("the smoothed histogram about a period")


class Density(Problem):
    """Forecasts the density of a pooled period's readings at each of the `horizons`.

    With loss "log" the cost is the mean negative log-density of the period's readings. With "mae"
    it is the mean absolute error on `points` points, against the true density where the generator
    gives one and else against smoothed histograms. The points span `domain`, or by default the
    values known at the origin.

    The MAE is measured against the true density, or against the paper's reference, which is the
    mean of nine spline-smoothed histograms. Those histograms use up to four periods on each side of
    the target, so tuning waits four periods longer for such a cost. Wilcoxon's test compares the
    errors point by point at the latest origin; neighbouring points are not independent, so it
    overstates the evidence.
    """

    pooled: ClassVar[bool] = True
    accepts: ClassVar[tuple[type[Model], ...]] = (DensityModel,)

    horizons: Horizons = [1]
    loss: Literal["log", "mae"] = "log"
    reference: Literal["truth", "histogram"] | None = None
    points: int = Field(200, ge=2, le=10_000)
    domain: list[float] | None = Field(None, min_length=2, max_length=2)

    @field_validator("domain")
    @classmethod
    def _rising(cls, domain: list[float] | None) -> list[float] | None:
        if domain is not None and domain[0] >= domain[1]:
            raise ValueError("give the lower end first")
        return domain

    def with_truth_defaults(self, has_truth: bool) -> "Density":
        if self.reference == "truth" and not has_truth:
            raise ValueError('the true density is unknown; use reference = "histogram"')
        return self.model_copy(
            update={"reference": self.reference or ("truth" if has_truth else "histogram")}
        )

    def scoring(self) -> Scoring:
        # A reference histogram is complete only once its later neighbours have passed.
        wait = NEIGHBOURS if self.loss == "mae" and self.reference == "histogram" else 0
        return Scoring(
            "mean log score" if self.loss == "log" else "MAE of the density",
            tuple(Target(horizon, wait=wait, is_horizon=True) for horizon in self.horizons),
            decision="density",
            in_data_units=True,
        )

    def seconds(self, periods: int, width: int) -> float:
        return 1e-4 * len(self.horizons)

    def outputs(self, model: Model) -> dict[str, Output]:
        axes: Any = {"horizon": np.array(self.horizons), "point": np.linspace(0, 1, self.points)}
        return {
            "density": Output("the forecast at lower + point * (upper - lower)", axes, "float32"),
            "lower": Output("the value at point 0"),
            "upper": Output("the value at point 1"),
            **model.outputs(),
        }

    def grid(self, series: Series, known: int) -> Floats:
        """Return the values at which the cells of this origin store the density, as (point,)."""
        if self.domain is not None:
            return np.linspace(self.domain[0], self.domain[1], self.points)
        low, high = series.values[:known, 0].min(), np.nanmax(series.values[:known])
        margin = MARGIN * (high - low) or 1e-5 * max(abs(low), 1)
        return np.linspace(low - margin, high + margin, self.points)

    def _reference(self, series: Series, period: int, x: Floats, memo: Memo) -> Floats:
        """Return the true density of a period, or its smoothed histogram, at the points `x`."""
        if self.reference == "truth" and series.truth is not None:
            truth = series.truth[period]
            return TRUE_DENSITY.get(
                memo, lambda: skew_normal_mixture(truth, x), (period, x[0], x[-1])
            )
        first, stop = max(period - NEIGHBOURS, 0), period + NEIGHBOURS + 1
        density = HISTOGRAM.get(
            memo, lambda: smoothed_histograms(series.sample(first, stop)), period
        )
        return np.asarray(density(x))

    def has_pointwise_errors(self) -> bool:
        return self.loss == "mae"

    def pointwise_errors(self, series: Series, known: int, h: int, forecast: Floats) -> Floats:
        """Return the absolute errors of a stored forecast for the h-th horizon, as (point,)."""
        period = known + self.horizons[h] - 1
        return np.abs(forecast - self._reference(series, period, self.grid(series, known), {}))

    def read_decision(
        self, cell: Variables, columns: list[str], levels: Floats
    ) -> list[dict[str, Any]]:
        """Return quantiles of the stored density, which is cut off at the ends of its points."""
        x = np.linspace(cell["lower"], cell["upper"], self.points)
        records = []
        for horizon, density in zip(
            self.horizons, cell["density"].astype(float) + 1e-300, strict=True
        ):
            mass = np.append(0, np.cumsum(density[1:] + density[:-1]))
            pairs = zip(
                levels.tolist(), np.interp(levels * mass[-1], mass, x).tolist(), strict=True
            )
            records += [
                {"horizon": horizon, "level": level, "value": value} for level, value in pairs
            ]
        return records

    def evaluate(self, model: DensityModel, series: Series, origins: Ints, memo: Memo) -> Variables:
        horizons = np.array(self.horizons)
        grids = np.array([self.grid(series, known) for known in origins])
        density = np.empty((len(origins), len(horizons), self.points))
        cost = np.full(density.shape[:2], np.nan)
        degenerate = np.zeros(len(origins), bool)
        for k, forecast in enumerate(model.densities(series, origins)):
            density[k] = np.exp(forecast.log_density(grids[k], horizons))
            degenerate[k] = forecast.degenerate
            for h in np.flatnonzero(origins[k] + horizons <= len(series)):
                period = origins[k] + horizons[h] - 1
                if self.loss == "log":
                    cost[k, h] = -forecast.log_density(
                        series.sample(period, period + 1), horizons[[h]]
                    ).mean()
                else:
                    cost[k, h] = np.abs(
                        density[k, h] - self._reference(series, period, grids[k], memo)
                    ).mean()
        return {
            "density": density,
            "cost": cost,
            "degenerate": degenerate,
            "lower": grids[:, 0],
            "upper": grids[:, -1],
        }
