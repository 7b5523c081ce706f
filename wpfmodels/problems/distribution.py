"""Forecasting the next period's whole distribution."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Memo, Model, Output, Problem, Results
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.problems.decision import WEIGHTS, decide_from_weights
from wpfmodels.quantiles import (
    at_levels,
    crps,
    midpoints,
    pinball,
    sample_quantiles,
    weighted_quantiles,
)
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series
from wpfmodels.weighting.base import Observations, WeightingModel

Level = Annotated[float, Field(gt=0, lt=1)]
SCORES = {"w2": "MWPE", "w1": "mean W1 error", "crps": "mean CRPS", "pinball": "mean pinball loss"}


class Distribution(Problem):
    """Each period is a sample; the forecast is its quantiles at `quantiles` midpoint levels.

    With loss "w2" the cost is the squared W₂ distance, which tuning and the tests use, and the
    score is the mean of its root. "crps" and "pinball" (at `levels`) are means over the readings.
    `coverage` is the share of readings inside the central `interval`.
    """

    pooled: ClassVar[bool] = True
    accepts: ClassVar[tuple[type[Model], ...]] = (QuantileModel, WeightingModel)

    quantiles: int = Field(100, ge=2, le=10_000)
    loss: Literal["w2", "w1", "crps", "pinball"] = "w2"
    levels: list[Level] = Field([0.1, 0.5, 0.9], min_length=1)
    interval: Level = 0.9

    def scoring(self) -> Scoring:
        return Scoring(
            SCORES[self.loss],
            rooted=self.loss == "w2",
            decision="forecast",
            in_data_units=True,
            metrics=("coverage",),
        )

    def seconds(self, periods: int, width: int) -> float:
        return 2e-5 + 1e-9 * periods * width

    def read_decision(
        self, cell: Results, columns: list[str], levels: Floats
    ) -> list[dict[str, Any]]:
        pairs = zip(levels.tolist(), at_levels(cell["forecast"], levels).tolist(), strict=True)
        return [{"level": level, "value": value} for level, value in pairs]

    def observations(self, series: Series) -> Floats:
        return series.sample(0, len(series))[:, None]

    def outputs(self, model: Model) -> dict[str, Output]:
        outputs = {
            "forecast": Output(
                "the next period's quantiles", {"quantile": midpoints(self.quantiles)}
            ),
            "coverage": Output(
                f"share of its readings in the central {self.interval:.0%} interval"
            ),
        }
        weights = {"weights": WEIGHTS} if isinstance(model, WeightingModel) else {}
        return {**outputs, **weights, **model.outputs()}

    def evaluate(
        self, model: QuantileModel | WeightingModel, series: Series, origins: Ints, memo: Memo
    ) -> Results:
        if Distribution not in memo:
            memo[Distribution] = sample_quantiles(series.values, series.counts, self.quantiles)
            memo[Distribution].flags.writeable = False
        observed = memo[Distribution]
        if isinstance(model, WeightingModel):
            results = self._from_weights(model, series, observed, origins, memo)
        else:
            results = model.forecast_origins(series, observed, origins, memo)
        forecasts = results["forecast"] = np.sort(results["forecast"], axis=1)
        periods = origins[origins < len(series)]
        closed, samples = forecasts[: len(periods)], series.values[periods]
        low, high = at_levels(closed, 0.5 + self.interval * np.array([-0.5, 0.5])).T[:, :, None]
        coverage = ((samples >= low) & (samples <= high)).sum(axis=1) / series.counts[periods]
        for name, values in (
            ("coverage", coverage),
            ("cost", self._costs(closed, series, observed, periods)),
        ):
            results[name] = np.append(values, np.full(len(origins) - len(periods), np.nan))
        return results

    def _from_weights(
        self, model: WeightingModel, series: Series, observed: Floats, origins: Ints, memo: Memo
    ) -> Results:
        if Observations not in memo:
            readings = series.sample(0, len(series))
            order = np.argsort(readings, kind="stable")
            memo[Observations] = Observations(observed, readings, series.counts), readings, order
        (data, readings, order), levels = memo[Observations], midpoints(self.quantiles)
        results = decide_from_weights(
            model,
            data,
            origins,
            memo,
            lambda weights: (weighted_quantiles(readings, order, weights, levels), False),
        )
        results["forecast"] = results.pop("decision")
        return results

    def _costs(self, forecasts: Floats, series: Series, observed: Floats, periods: Ints) -> Floats:
        if self.loss in ("w1", "w2"):
            errors = np.abs(forecasts - observed[periods])
            return np.asarray((errors**2 if self.loss == "w2" else errors).mean(axis=1))
        pairs = zip(forecasts, (series.sample(t, t + 1) for t in periods), strict=True)
        if self.loss == "crps":
            return np.array([crps(forecast, sample) for forecast, sample in pairs])
        levels = np.array(self.levels)
        return np.array([pinball(at_levels(own, levels), levels, sample) for own, sample in pairs])
