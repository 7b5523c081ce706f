"""The autoregressive transport model of Zhu and Müller."""

from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import isotonic_regression, least_squares

from wpfmodels.arrays import Floats
from wpfmodels.base import Output
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.distributional.maps import transport

MOST_ALPHA = 20  # where an unbounded search gives up


class Maps(NamedTuple):
    """A transport map per row, from one quantile function to another.

    Both arrays are (map, level).
    """

    sources: Floats
    targets: Floats

    def rows(self, start: int, stop: int | None) -> "Maps":
        """Return the maps from `start` up to `stop`."""
        return Maps(self.sources[start:stop], self.targets[start:stop])

    def step(self, points: Floats, sign: int) -> Floats:
        """Apply each map to its row of `points`, or its inverse if `sign` is -1."""
        before, after = (self.sources, self.targets) if sign > 0 else (self.targets, self.sources)
        return after if np.array_equal(points, before) else transport(before, after, points)

    def scaled(self, alpha: Any, points: Floats) -> Floats:
        """Apply α ⊙ T to `points`, which is (map, level).

        With |α| = a + r for a whole number a, that applies the map T a times, and then moves the
        share r of the way of one more application. A negative α uses the inverse of T.
        """
        moved = points.copy()
        for sign in (1, -1):
            at = points
            for whole in range(int(np.ceil(np.max(sign * alpha)))):
                further = self.step(at, sign)
                moved = moved + np.clip(sign * alpha - whole, 0, 1) * (further - at)
                at = further
        return moved


class ATM(QuantileModel):
    """Forecasts the next transport map from the last p = `order` maps.

    The next map is α_1 ⊙ T_t after ... after α_p ⊙ T_{t+1-p}, with each α fitted by least squares.

    T_t leads to period t from the mean quantile function, or from the previous period, as
    `reference` says. The paper's model has integrate = "x" and bounded = false.

    α ⊙ T is x + α (T(x) - x) for α ≥ 0, and else x + α (x - T⁻¹(x)). Maps continue beyond their
    range with slope 1. Without bounds, for |α| = a + r the map is applied a times and then in the
    share r, and the search stops at ±20. The defaults fit one α under the W₂ error that scores it.

    Attributes:
        integrate: The squared error is averaged over levels, or integrated over the reference's x.
        bounded: Keep each α within ±1.
        pointwise: One α for each level; the forecast is then projected onto rising vectors.
    """

    reference: Literal["mean", "previous"] = "mean"
    order: int = Field(1, ge=1, le=20)
    integrate: Literal["levels", "x"] = "levels"
    bounded: bool = True
    pointwise: bool = False

    @model_validator(mode="after")
    def _pointwise_is_of_order_one(self) -> Self:
        if self.pointwise and self.order > 1:
            raise ValueError("the pointwise variant has order 1; make them separate methods")
        return self

    def min_history(self) -> int:
        return self.order + 2

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return (1e-4 + 2e-8 * periods * width) * (1 + 10 * self.order * (self.order - 1))

    def outputs(self) -> dict[str, Output]:
        by_lag = Output("fitted α of each lag", {"lag": np.arange(1, self.order + 1)})
        return {"coefficient": Output("fitted α")} | (
            {"coefficients": by_lag} if self.order > 1 else {}
        )

    def _maps(self, history: Floats, mean: Floats) -> tuple[Maps, Floats]:
        """Return the maps, and as (map, level) the quantiles that each next map is applied to."""
        history = np.array(history)
        if self.reference == "mean":
            means = np.tile(mean, (len(history), 1))
            return Maps(means, history), means
        return Maps(history[:-1], history[1:]), history[1:]

    def _ahead(self, alphas: Any, maps: Maps, starts: Floats) -> Floats:
        """Return the forecast after each map from the `order`-th on, as (forecast, level)."""
        points = starts[self.order - 1 :]
        for lag in reversed(range(self.order)):
            points = maps.rows(self.order - 1 - lag, -lag or None).scaled(alphas[lag], points)
        return points

    def _first_order(self, maps: Maps, starts: Floats, outcomes: Floats, mass: Any) -> Any:
        """Return the least-squares α of a model of order 1; if pointwise, an α for each level.

        The loss is quadratic between whole numbers, so each such stretch is solved exactly.
        """
        axis = 0 if self.pointwise else None
        best: Any = 0.0
        lowest = (mass * (outcomes - starts) ** 2).sum(axis)
        for sign in (-1, 1):
            at = starts
            falling = np.True_
            for whole in range(1 if self.bounded else MOST_ALPHA):
                further = maps.step(at, sign)
                move = further - at
                residual = outcomes - at
                size = (mass * move**2).sum(axis)
                agreement = (mass * move * residual).sum(axis)
                share = np.clip(agreement / np.where(size > 0, size, 1), 0, 1)
                loss = (mass * (residual - share * move) ** 2).sum(axis)
                best = np.where(falling & (loss < lowest), sign * (whole + share), best)
                lowest = np.where(falling, np.minimum(loss, lowest), lowest)
                at = further
                falling = falling & (share == 1)
                if not falling.any():
                    break
        return best

    def fit(self, history: Floats) -> dict[str, Any]:
        mean = history.mean(axis=0)
        maps, starts = self._maps(history[:-1], mean)
        outcomes = history[-len(starts) :]
        mass = np.ones((len(starts), 1))
        if self.integrate == "x" and not self.pointwise:
            gaps = np.diff(starts, axis=1, prepend=starts[:, :1], append=starts[:, -1:])
            mass = (gaps[:, 1:] + gaps[:, :-1]) / (2 * gaps.mean() or 1.0)
        alphas: Any = [self._first_order(maps, starts, outcomes, mass)]
        if self.order > 1:
            later = np.s_[self.order - 1 :]
            most = 1 if self.bounded else MOST_ALPHA
            roots = np.sqrt(mass[later]) / (np.ptp(outcomes) or 1.0)
            alphas = least_squares(
                lambda trial: (
                    roots * (self._ahead(trial, maps, starts) - outcomes[later])
                ).ravel(),
                np.pad(alphas, (0, self.order - 1)),
                bounds=(-most, most),
                method="dogbox",
            ).x
        return {"mean": mean, "coefficient": float(np.mean(alphas[0])), "coefficients": alphas}

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        recent = self._maps(history[-self.order - 1 :], fitted["mean"])
        forecast = self._ahead(fitted["coefficients"], *recent)[-1]
        return isotonic_regression(forecast).x if self.pointwise else forecast
