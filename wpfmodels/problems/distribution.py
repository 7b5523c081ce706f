"""Forecasting the next period's whole distribution."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Level, Model, Output, Variables
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.memo import Memo, Slot
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.quantiles import (
    at_levels,
    crps,
    midpoints,
    pinball,
    sample_quantiles,
    weighted_quantiles,
)
from wpfmodels.rules.blend import Blend, Feedback, Loss
from wpfmodels.rules.naive import Naive
from wpfmodels.scenarios.weighing import Weighing
from wpfmodels.scoring import Cost, Scoring
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import Observations, WeightingModel

SCORES = {"w2": "MWPE", "w1": "mean W1 error", "crps": "mean CRPS", "pinball": "mean pinball loss"}
QUANTILES = Slot[Floats]("each period's quantiles")
READINGS = Slot[tuple[Observations, Floats, Ints]]("the observations, their readings, their order")


class Distribution(WeighedProblem):
    """Each period is a sample; the forecast is its quantiles at `quantiles` midpoint levels.

    With loss "w2" the cost is the squared W₂ distance, which tuning and the tests use, and the
    score is the mean of its root. "crps" and "pinball" (at `levels`) are means over the readings.
    `coverage` is the share of readings inside the central `interval`.
    """

    pooled: ClassVar[bool] = True
    accepts: ClassVar[tuple[type[Model], ...]] = (QuantileModel, WeightingModel, Naive, Blend)

    quantiles: int = Field(100, ge=2, le=10_000)
    loss: Literal["w2", "w1", "crps", "pinball"] = "w2"
    levels: list[Level] = Field([0.1, 0.5, 0.9], min_length=1)
    interval: Level = 0.9

    def scoring(self) -> Scoring:
        return Scoring(
            SCORES[self.loss],
            cost=Cost.SQUARED_DISTANCE if self.loss == "w2" else Cost.ERROR,
            decision="forecast",
            in_data_units=True,
            metrics=("coverage",),
        )

    def seconds(self, periods: int, width: int) -> float:
        return 2e-5 + 1e-9 * periods * width

    def read_decision(
        self, cell: Variables, columns: list[str], levels: Floats
    ) -> list[dict[str, Any]]:
        pairs = zip(levels.tolist(), at_levels(cell["forecast"], levels).tolist(), strict=True)
        return [{"level": level, "value": value} for level, value in pairs]

    def observations(self, series: Series) -> Floats:
        return series.sample(0, len(series))[:, None]

    def decision_outputs(self) -> dict[str, Output]:
        axes: Any = {"quantile": midpoints(self.quantiles)}
        return {"forecast": Output("the next period's quantiles", axes)}

    def outputs(self, model: Model) -> dict[str, Output]:
        coverage = Output(f"share of its readings in the central {self.interval:.0%} interval")
        return self.decision_outputs() | {"coverage": coverage} | super().outputs(model)

    def _observed(self, series: Series, memo: Memo) -> Floats:
        quantiles = QUANTILES.get(
            memo, lambda: sample_quantiles(series.values, series.counts, self.quantiles)
        )
        quantiles.flags.writeable = False
        return quantiles

    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        if isinstance(model, QuantileModel):
            results = model.forecast_origins(series, self._observed(series, memo), origins, memo)
        else:
            results = self._from_weights(
                Weighing.of(
                    model, series, Target(), memo, stores_weights=self._gives_weights, pooled=True
                ),
                series,
                origins,
            )
        return results | {"forecast": np.sort(results["forecast"], axis=1)}

    def _from_weights(self, weighing: Weighing, series: Series, origins: Ints) -> Variables:
        memo, levels = weighing.scenarios.memo, midpoints(self.quantiles)

        def pool() -> tuple[Observations, Floats, Ints]:
            errors = weighing.scenarios.as_series(series)
            readings = errors.sample(0, len(errors))
            data = Observations(self._observed(errors, memo), readings, errors.counts)
            return data, readings, np.argsort(readings, kind="stable")

        data, readings, order = READINGS.get(memo, pool)
        results = weighing.decide_each_origin(
            data, origins, lambda own: (weighted_quantiles(readings, order, own, levels), False)
        )
        quantiles = results.pop("decision")[..., None]
        return results | {"forecast": weighing.scenarios.placed(quantiles, origins)[..., 0]}

    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """The last like period's distribution."""
        last = rule.like_periods(series, origins, Target(), 1)[:, 0]
        return {"forecast": self._observed(series, memo)[last]}

    def blend_feedback(self, series: Series, origins: Ints, h: int, memo: Memo) -> Feedback:
        levels, gains = midpoints(self.quantiles), np.ones(self.quantiles)
        if self.loss in ("w1", "w2"):
            loss = Loss.SQUARED if self.loss == "w2" else Loss.PINBALL
            outcomes = Target().after(self._observed(series, memo), origins)
            return Feedback(int(loss), outcomes, gains / 2, gains)
        if self.loss == "pinball":
            gains = at_levels(np.eye(self.quantiles), np.array(self.levels)).sum(axis=1)
        return Feedback(int(Loss.POOLED), Target().after(series.values, origins), levels, gains)

    def costs_at(
        self, decisions: Variables, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        periods = origins[origins < len(series)]
        closed, samples = decisions["forecast"][: len(periods)], series.values[periods]
        low, high = at_levels(closed, 0.5 + self.interval * np.array([-0.5, 0.5])).T[:, :, None]
        found = {
            "coverage": ((samples >= low) & (samples <= high)).sum(axis=1) / series.counts[periods],
            "cost": self._costs(closed, series, self._observed(series, memo), periods),
        }
        open_ones = np.full(len(origins) - len(periods), np.nan)
        return {name: np.append(values, open_ones) for name, values in found.items()}

    def _costs(self, forecasts: Floats, series: Series, observed: Floats, periods: Ints) -> Floats:
        if self.loss in ("w1", "w2"):
            errors = np.abs(forecasts - observed[periods])
            return np.asarray((errors**2 if self.loss == "w2" else errors).mean(axis=1))
        pairs = zip(forecasts, (series.sample(t, t + 1) for t in periods), strict=True)
        if self.loss == "crps":
            return np.array([crps(forecast, sample) for forecast, sample in pairs])
        levels = np.array(self.levels)
        return np.array([pinball(at_levels(own, levels), levels, sample) for own, sample in pairs])
