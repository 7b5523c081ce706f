"""The problem of point and quantile forecasts at several horizons."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt, field_validator

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Horizons, Level, Levels, Measures, Output, Variables
from wpfmodels.bases.last import Last, NoChange
from wpfmodels.memo import Memo
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.rules.blend import Feedback, Loss
from wpfmodels.rules.naive import Naive
from wpfmodels.rules.supplied import Entry
from wpfmodels.scenarios.errors import error_table
from wpfmodels.scenarios.horizons import Fan
from wpfmodels.scenarios.recipe import split_model
from wpfmodels.scoring import Cost, Scoring
from wpfmodels.seasons import Season, check_dated, lengths
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.saa import SAA

CALENDAR_SUMS = {"1w": "week", "w": "week", "1m": "month", "m": "month"}  # other spellings
SCORES = {"squared": "mean squared error", "absolute": "mean absolute error"}


def sum_named(name: Any) -> Any:
    """Return an entry of `sums` in its standard spelling."""
    if not isinstance(name, str):
        return name
    return int(name) if name.isdecimal() else CALENDAR_SUMS.get(name.lower(), name.lower())


class Forecast(ColumnsApart):
    """A forecast of each column at each horizon. The cost is summed over the columns.

    "absolute" is the default loss because one wild period sways it least. If the forecast falls
    outside its interval, as the mean of rare sales can, the interval is widened to include it.

    Attributes:
        loss: "squared" forecasts the scenarios' mean, "absolute" their median, and "pinball" their
            quantiles, whose cost is the mean over `levels`.
        levels: The probabilities of those quantiles.
        horizons: The periods ahead. More can be added to a cube later, which remakes its cells.
        interval: The probability of the central interval, `lower` to `upper`.
        season: MASE divides the absolute error by the mean change over this many periods, in
            training. A column that never changed there has no MASE.
        mean: Also give the mean, which adds up as a median does not. `sums` and data.totals turn
            it on, and so does `init`. It needs data that has no transform and no baseline. Turning
            it on remakes a cube's cells. A rule that gives only a point has that as its mean.
        sums: The sums over coming periods to publish: numbers of periods, "week" or "month".
    """

    loss: Literal["squared", "absolute", "pinball"] = "absolute"
    levels: Levels = [0.1, 0.5, 0.9]
    horizons: Horizons = [1]
    interval: Level = 0.9
    season: Season = 1
    mean: bool = False
    sums: list[PositiveInt | Literal["week", "month"]] = []

    @field_validator("sums", mode="before")
    @classmethod
    def _one_spelling(cls, sums: Any) -> list[Any]:
        return list(dict.fromkeys(map(sum_named, sums if isinstance(sums, list) else [sums])))

    @property
    def _ends(self) -> list[float]:
        """Return the quantile levels of the interval's lower and upper ends."""
        return [round(0.5 + sign * self.interval / 2, 12) for sign in (-1, 1)]

    def scoring(self) -> Scoring:
        return Scoring(
            SCORES.get(self.loss, "mean pinball loss"),
            tuple(self.decision_targets()),
            cost=Cost.SQUARED_ERROR if self.loss == "squared" else Cost.ERROR,
            in_data_units=True,
            measured=tuple(self.decision_outputs()),
        )

    def decision_targets(self) -> list[Target]:
        return [Target(horizon, is_horizon=True) for horizon in self.horizons]

    def seconds(self, periods: int, width: int) -> float:
        return 1e-7 * width * len(self.horizons)

    def decision_outputs(self) -> dict[str, Output]:
        axes: Any = {"horizon": np.array(self.horizons), "column": None}
        levels = {"level": np.array(self.levels)} if self.loss == "pinball" else {}
        return {
            "decision": Output(
                "the forecast", {"horizon": axes["horizon"], **levels, "column": None}
            ),
            "lower": Output(f"the lower end of the central {self.interval:.0%} interval", axes),
            "upper": Output("its upper end", axes),
            **({"mean": Output("the mean", axes)} if self.mean else {}),
        }

    def decision_entries(self) -> list[Entry]:
        """Return the numbers that must be supplied for a forecast that was made elsewhere."""
        entries = []
        for h, target in enumerate(self.decision_targets()):
            if self.loss == "pinball":
                entries += [Entry("decision", (h, k), target, q) for k, q in enumerate(self.levels)]
            else:
                entries.append(Entry("decision", (h,), target))
            for name, level in zip(("lower", "upper"), self._ends, strict=True):
                entries.append(Entry(name, (h,), target, level, needed=False))
        return entries

    def decisions_without_cost(
        self, model: Any, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        results = super().decisions_without_cost(model, series, origins, memo)
        if self.mean and "mean" not in results:
            points = results["decision"]
            results["mean"] = points.mean(axis=2) if self.loss == "pinball" else points
        return results

    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Return the forecasts and intervals, with the weights of the first horizon."""
        return self._forecasts_from(self._fan(model, series, origins, memo), origins)

    def _forecasts_from(self, fan: Fan, origins: Ints) -> Variables:
        """Pick the forecast and its interval from the fan's quantiles and mean."""
        wanted = self.levels if self.loss == "pinball" else [0.5]
        levels, places = np.unique([*self._ends, *wanted], return_inverse=True)
        results = fan.statistics(origins, levels)
        statistics = results["decision"]  # (origin, horizon, statistic, column); the mean is last
        forecast_at: Any = {"squared": -1, "absolute": places[2], "pinball": places[2:]}[self.loss]
        indices = {"decision": forecast_at, "lower": places[0], "upper": places[1]}
        indices |= {"mean": -1} if self.mean else {}
        return self.reconciled(
            results | {name: statistics[:, :, at] for name, at in indices.items()}
        )

    def reconciled(self, decisions: Variables) -> Variables:
        """Widen each interval to hold its point forecast, as a skewed mean may need."""
        if self.loss == "pinball" and 0.5 not in self.levels:
            return decisions
        point = decisions["decision"]
        point = point[:, :, self.levels.index(0.5)] if self.loss == "pinball" else point
        lower, upper = np.minimum(decisions["lower"], point), np.maximum(decisions["upper"], point)
        return decisions | {"lower": lower, "upper": upper}

    def check(self, series: Series) -> None:
        super().check(series)
        check_dated(self.season, series.periods.calendar)
        if self.mean and not series.units.only_scaled:
            raise ValueError(
                "the mean of transformed values is not the data's mean, so it cannot be added up; "
                "remove data.transform and data.baseline_days, or problem.mean, problem.sums and "
                "data.totals. A base with logs = true needs no transform."
            )

    def rule_of_thumb_warm_up(self) -> int:
        return self.horizons[-1]

    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Forecast no change, or the value of the last like period.

        The rule's own past errors give any quantiles. Around a point forecast they count in both
        directions, so that the point is the middle of its interval.
        """
        base = (NoChange if rule.expects_no_change(series) else Last)(season=rule.season)
        targets = self.decision_targets()
        equal = SAA(max_history=rule.max_history)
        recipe, first = split_model(rule)[1], int(origins[0])
        table = error_table(series, recipe, base, targets, memo, False, first, equal.by_age()[0])
        if self.loss == "pinball":
            return self._forecasts_from(Fan(equal, table, targets), origins)
        sizes = replace(table, errors=np.abs(table.errors), centre=None, spread=None, floor=None)
        statistics = Fan(equal, sizes, targets).statistics(origins, np.array([self.interval]))
        errors = statistics["decision"][:, :, :1] * np.array([[0.0], [-1.0], [1.0]])
        point, lower, upper = np.moveaxis(table.to_values(errors, origins), 2, 0)
        return {"decision": point, "lower": lower, "upper": upper}

    def _outcomes(self, series: Series, origins: Ints) -> Floats:
        """Return the outcomes as (origin, horizon, column); NaN if unobserved or still to come."""
        periods = origins[:, None] + np.array(self.horizons) - 1
        outcomes = series.outcomes[periods.clip(max=len(series) - 1)]
        outcomes[periods >= len(series)] = np.nan
        return outcomes

    def column_costs(self, decisions: Floats, series: Series, origins: Ints) -> Floats:
        if self.loss == "pinball":
            surplus = decisions - self._outcomes(series, origins)[:, :, None]
            return np.asarray((surplus * ((surplus > 0) - np.c_[self.levels])).mean(axis=2))
        errors = np.abs(decisions - self._outcomes(series, origins))
        return errors**2 if self.loss == "squared" else errors

    def costs_at(
        self, decisions: Variables, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        return {"cost": self.column_costs(decisions["decision"], series, origins).sum(axis=-1)}

    def blend_feedback(self, series: Series, origins: Ints, h: int, memo: Memo) -> Feedback:
        outcomes = Target(self.horizons[h]).after(series.outcomes, origins)
        levels = np.repeat(self.levels if self.loss == "pinball" else [0.5], outcomes.shape[1])
        loss = Loss.SQUARED if self.loss == "squared" else Loss.PINBALL
        outcomes = np.tile(outcomes, len(levels) // outcomes.shape[1])
        return Feedback(int(loss), outcomes, levels, np.ones(len(levels)))

    def measures_at(self, cells: Variables, series: Series, origins: Ints, train: int) -> Measures:
        """Measure the MASE, the coverage of the intervals, and the bias as a share of the outcomes.

        A column that never changed in training has no MASE. A forecast of quantiles has the MASE of
        its median, if the median is among them.
        """
        outcomes = self._outcomes(series, origins)
        past = series.outcomes[:train]
        inside = (outcomes >= cells["lower"]) & (outcomes <= cells["upper"])
        point = cells["decision"]
        if self.loss == "pinball":
            point = point[:, :, self.levels.index(0.5)] if 0.5 in self.levels else outcomes * np.nan
        lag = min(lengths(self.season, series.periods.calendar), default=1)
        changes = np.abs(past[lag:] - past[:-lag])
        mean_change = np.nansum(changes, axis=0) / (~np.isnan(changes)).sum(axis=0).clip(1)
        scaled = np.abs(point - outcomes)[..., mean_change > 0] / mean_change[mean_change > 0]
        bounded = ~np.isnan(cells["lower"] + cells["upper"])
        return {
            "mase": (scaled.sum(axis=-1), np.full(scaled.shape[:2], float(scaled.shape[2]))),
            "coverage": (inside.sum(axis=-1), bounded.sum(axis=-1)),
            "bias": ((cells.get("mean", point) - outcomes).sum(-1), np.abs(outcomes).sum(-1)),
        }

    def read_decision(
        self, cell: Variables, columns: list[str], levels: Floats
    ) -> list[dict[str, Any]]:
        kinds: Any = [{"level": level} for level in self.levels] if self.loss == "pinball" else [{}]
        decision = cell["decision"].reshape(len(self.horizons), len(kinds), -1)
        others = ("lower", "upper", "mean") if self.mean else ("lower", "upper")
        return [
            {"horizon": horizon, "column": name, **kind, "value": float(decision[h, k, c])}
            | {other: float(cell[other][h, c]) for other in others}
            for h, horizon in enumerate(self.horizons)
            for c, name in enumerate(columns)
            for k, kind in enumerate(kinds)
            if not np.isnan(decision[h, k, c])
        ]
