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
    """Row by row, from one quantile function to another."""

    sources: Floats
    targets: Floats

    def rows(self, start: int, stop: int | None) -> "Maps":
        return Maps(self.sources[start:stop], self.targets[start:stop])

    def step(self, points: Floats, sign: int) -> Floats:
        """Apply each map, or for a negative sign its inverse."""
        before, after = self[::sign]
        return after if np.array_equal(points, before) else transport(before, after, points)

    def scaled(self, alpha: Any, points: Floats) -> Floats:
        """α ⊙ T: with |α| = a + r, the map a times and then the share r of it."""
        moved = points.copy()
        for sign in (1, -1):
            at = points
            for whole in range(int(np.ceil(np.max(sign * alpha)))):
                further = self.step(at, sign)
                moved, at = moved + np.clip(sign * alpha - whole, 0, 1) * (further - at), further
        return moved


class ATM(QuantileModel):
    """The next transport map is α_1 ⊙ T_t after ... after α_p ⊙ T_{t+1-p}, by least squares.

    T_t leads to period t from the mean quantile function, or from the previous period, as
    `reference` says. The source's model has integrate = "x" and bounded = false.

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
        every = Output("fitted α of each lag", {"lag": np.arange(1, self.order + 1)})
        return {"coefficient": Output("fitted α")} | (
            {"coefficients": every} if self.order > 1 else {}
        )

    def _maps(self, history: Floats, mean: Floats) -> tuple[Maps, Floats]:
        """The maps, and after each what the next is applied to."""
        history = np.array(history)
        if self.reference == "mean":
            means = np.tile(mean, (len(history), 1))
            return Maps(means, history), means
        return Maps(history[:-1], history[1:]), history[1:]

    def _ahead(self, alphas: Any, maps: Maps, starts: Floats) -> Floats:
        """The forecast after each map that has enough before it."""
        points = starts[self.order - 1 :]
        for lag in reversed(range(self.order)):
            points = maps.rows(self.order - 1 - lag, -lag or None).scaled(alphas[lag], points)
        return points

    def _first_order(self, maps: Maps, starts: Floats, outcomes: Floats, mass: Any) -> Any:
        """The loss is quadratic between whole numbers, so each stretch has its own best α."""
        axis = 0 if self.pointwise else None
        best: Any = 0.0
        lowest = (mass * (outcomes - starts) ** 2).sum(axis)
        for sign in (-1, 1):
            at, falling = starts, np.True_
            for whole in range(1 if self.bounded else MOST_ALPHA):
                further = maps.step(at, sign)
                move, left = further - at, outcomes - at
                size, agreement = (mass * move**2).sum(axis), (mass * move * left).sum(axis)
                share = np.clip(agreement / np.where(size > 0, size, 1), 0, 1)
                loss = (mass * (left - share * move) ** 2).sum(axis)
                best = np.where(falling & (loss < lowest), sign * (whole + share), best)
                lowest = np.where(falling, np.minimum(loss, lowest), lowest)
                at, falling = further, falling & (share == 1)
                if not falling.any():
                    break
        return best

    def fit(self, history: Floats) -> dict[str, Any]:
        mean = history.mean(axis=0)
        maps, starts = self._maps(history[:-1], mean)
        outcomes, mass = history[-len(starts) :], np.ones((len(starts), 1))
        if self.integrate == "x" and not self.pointwise:
            gaps = np.diff(starts, axis=1, prepend=starts[:, :1], append=starts[:, -1:])
            mass = (gaps[:, 1:] + gaps[:, :-1]) / (2 * gaps.mean() or 1.0)
        alphas: Any = [self._first_order(maps, starts, outcomes, mass)]
        if self.order > 1:
            later, most = np.s_[self.order - 1 :], 1 if self.bounded else MOST_ALPHA
            roots = np.sqrt(mass[later]) / (np.ptp(outcomes) or 1.0)
            alphas = least_squares(
                lambda own: (roots * (self._ahead(own, maps, starts) - outcomes[later])).ravel(),
                np.pad(alphas, (0, self.order - 1)),
                bounds=(-most, most),
                method="dogbox",
            ).x
        return {"mean": mean, "coefficient": float(np.mean(alphas[0])), "coefficients": alphas}

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        recent = self._maps(history[-self.order - 1 :], fitted["mean"])
        forecast = self._ahead(fitted["coefficients"], *recent)[-1]
        return isotonic_regression(forecast).x if self.pointwise else forecast
