"""The problem of forecasting the next period's whole distribution."""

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
    """Forecasts the next pooled period's quantiles, at `quantiles` midpoint levels.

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

    def _period_quantiles(self, series: Series, memo: Memo) -> Floats:
        """Return each period's quantiles, as a read-only (period, level)."""
        quantiles = QUANTILES.get(
            memo, lambda: sample_quantiles(series.values, series.counts, self.quantiles)
        )
        quantiles.flags.writeable = False
        return quantiles

    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        if isinstance(model, QuantileModel):
            results = model.forecast_origins(
                series, self._period_quantiles(series, memo), origins, memo
            )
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
        """Forecast the quantiles of all past readings, under a weighting model's weights."""
        memo = weighing.scenarios.memo
        levels = midpoints(self.quantiles)

        def gather_readings() -> tuple[Observations, Floats, Ints]:
            errors = weighing.scenarios.as_series(series)
            readings = errors.sample(0, len(errors))
            data = Observations(self._period_quantiles(errors, memo), readings, errors.counts)
            return data, readings, np.argsort(readings, kind="stable")

        data, readings, order = READINGS.get(memo, gather_readings)
        results = weighing.decide_each_origin(
            data,
            origins,
            lambda weights: (weighted_quantiles(readings, order, weights, levels), False),
        )
        quantiles = results.pop("decision")[..., None]
        return results | {"forecast": weighing.scenarios.to_values(quantiles, origins)[..., 0]}

    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Forecast the distribution of the last like period."""
        last = rule.like_periods(series, origins, Target(), 1)[:, 0]
        return {"forecast": self._period_quantiles(series, memo)[last]}

    def blend_feedback(self, series: Series, origins: Ints, h: int, memo: Memo) -> Feedback:
        levels = midpoints(self.quantiles)
        gains = np.ones(self.quantiles)
        if self.loss in ("w1", "w2"):
            loss = Loss.SQUARED if self.loss == "w2" else Loss.PINBALL
            outcomes = Target().after(self._period_quantiles(series, memo), origins)
            return Feedback(int(loss), outcomes, np.full(self.quantiles, 0.5), gains)
        if self.loss == "pinball":
            gains = at_levels(np.eye(self.quantiles), np.array(self.levels)).sum(axis=1)
        return Feedback(int(Loss.POOLED), Target().after(series.values, origins), levels, gains)

    def costs_at(
        self, decisions: Variables, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        periods = origins[origins < len(series)]
        forecasts = decisions["forecast"][: len(periods)]
        samples = series.values[periods]
        low, high = at_levels(forecasts, 0.5 + self.interval * np.array([-0.5, 0.5])).T[:, :, None]
        scores = {
            "coverage": ((samples >= low) & (samples <= high)).sum(axis=1) / series.counts[periods],
            "cost": self._costs(forecasts, series, self._period_quantiles(series, memo), periods),
        }
        still_to_come = np.full(len(origins) - len(periods), np.nan)
        return {name: np.append(values, still_to_come) for name, values in scores.items()}

    def _costs(self, forecasts: Floats, series: Series, actual: Floats, periods: Ints) -> Floats:
        """Return the cost of each (origin, level) forecast. `actual` is (period, level)."""
        if self.loss in ("w1", "w2"):
            errors = np.abs(forecasts - actual[periods])
            return np.asarray((errors**2 if self.loss == "w2" else errors).mean(axis=1))
        pairs = zip(forecasts, (series.sample(t, t + 1) for t in periods), strict=True)
        if self.loss == "crps":
            return np.array([crps(forecast, sample) for forecast, sample in pairs])
        levels = np.array(self.levels)
        return np.array(
            [pinball(at_levels(forecast, levels), levels, sample) for forecast, sample in pairs]
        )
