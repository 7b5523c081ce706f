"""A method's view of the coming periods, worked out again for a series whose plans are changed.

A blend's members are each taken at their tuned setting, in their shares of the blend. A rule of
thumb does not read plans. A member whose code is not built in is taken to move as the others do.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from storage.cubes import cache
from storage.errors import InputError
from tasks.answer.latest import LatestDecision
from tasks.answer.weights import built_in_model
from tasks.learn.fit_plan import FitPlan
from tasks.learn.forecasts import forecast_series
from tasks.learn.premade import BAND, file_name, panel_forecasts, whole_band
from tasks.reduce.latest_tuning import stored_latest_tunings
from tasks.reduce.results import Portion, Results
from tasks.reduce.tune import tune
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats
from wpfmodels.base import Model
from wpfmodels.bases.panel import Panel
from wpfmodels.panel.learners import Fit
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.scenarios.recipe import stored_base
from wpfmodels.series import Series


def _tuned_settings(results: Results, row: int, members: list[Method]) -> list[int]:
    """Return the setting that each member takes for the most horizons, at the last origin."""
    stored = stored_latest_tunings(results, Portion(slice(row, row + 1), {"": [row]}))
    if stored is not None:
        return [int(np.bincount(stored[m.name].choices[0].clip(0)).argmax()) for m in members]
    tuning = tune(results, [row], methods=members)
    choices = (tuning.choice(member.name, row).ravel() for member in members)
    return [int(np.append(0, choice[choice >= 0])[-1]) for choice in choices]


class Outlook:
    """The models behind one series' decision.

    Attributes:
        problem: The problem with the series' own terms.
        notes: What a user should know of any member that cannot be asked again.
    """

    def __init__(self, results: Results, row: int, method: Method, latest: LatestDecision) -> None:
        self._results, self._row, self.series = results, row, results.item(row).series
        problem = results.sweep.problem.for_series(self.series)
        assert isinstance(problem, ColumnsApart)
        self.problem = problem
        members, settings, shares = [method], [int(latest.choices[0])], np.ones((1, 1))
        if not method.stored:
            members = [
                next((own for own in results.sweep.methods if own.name == each.name), each)
                for each in results.members(method)
            ]
            settings = _tuned_settings(results, row, members)
            shares = latest.cells["share"][0].reshape(-1, len(members))
        self._fits: dict[str, Fit | None] = {}
        self._models: list[tuple[Model, Floats]] = []
        self._reacting, self.notes = np.ones((len(shares), 1, 1)), list[str]()
        for member, setting, share in zip(
            members, settings, shares.T[..., None, None], strict=True
        ):
            model = built_in_model(results, member, setting, with_panel=True)
            if member.model == "naive":
                self._reacting = self._reacting - share
            elif share.any() and model is not None and self._can_ask(model):
                self._models.append((model, share))
            elif share.any():
                self.notes.append(
                    f"{member.name} cannot be asked again here, so the others stand in."
                )

    @property
    def has_models(self) -> bool:
        """Return whether any model can be asked."""
        return bool(self._models)

    def _panel_fit(self, base: Panel) -> Fit | None:
        """Return the fit that made the series' last forecast, if the cube's cache has it."""
        location, fingerprint = self._results.location, self._results.data.attrs["fingerprint"]
        try:
            band = whole_band(location, fingerprint, base, self._row // BAND)
        except OSError:
            return None
        number = int(band["fits"][band["rows"] == self._row][-1])
        arrays = cache.load(location, file_name(base, f"fit-{number}"), None)
        if arrays is None:
            return Fit() if number < 0 else None
        return Fit.from_arrays(arrays)

    def _can_ask(self, model: Model) -> bool:
        base = stored_base(model)
        if isinstance(base, Panel):
            self._fits[base.key] = self._panel_fit(base)
            return self._fits[base.key] is not None
        return self.problem.min_history(model) <= len(self.series)

    def _with_panel_forecasts(self, base: Panel, series: Series) -> Series:
        """Return the series with the base's stored forecasts, of which the last is made again."""
        results, item = self._results, self._results.item(self._row)
        fingerprint = results.data.attrs["fingerprint"]
        stored = panel_forecasts(results.location, fingerprint, base, self._row, item.labels)
        targets, none = tuple(self.problem.decision_targets()), item.labels[:0]
        plan = FitPlan(base, targets, series.periods.calendar, none, (), (), none)
        fits: Any = {0: self._fits[base.key]}
        last = stored.known[-1:]
        centre, spread, _ = forecast_series(
            plan, replace(item, series=series), last, 0 * last, fits
        )
        assert stored.spread is not None
        centre, spread = (
            np.vstack([stored.centre[:-1], centre]),
            np.vstack([stored.spread[:-1], spread]),
        )
        return replace(
            series, premade_by_base={base.key: replace(stored, centre=centre, spread=spread)}
        )

    def statistics(self, series: Series, levels: Floats) -> Floats:
        """Return (target, statistic, column) in the data's units: the quantiles, then the mean."""
        if not self._models:
            raise InputError(
                f"The method for {self._results.names[self._row]!r} has no built-in model to ask; "
                "name another with --method."
            )
        total, shares = np.zeros(()), np.zeros(())
        for model, share in self._models:
            base = stored_base(model)
            shown = self._with_panel_forecasts(base, series) if isinstance(base, Panel) else series
            share = share.clip(1e-12)
            total = total + share * self.problem.last_statistics(model, shown, levels)
            shares = shares + share
        return np.asarray(total / shares / series.units.scale)

    def moves(self, changed: list[Series], levels: Floats) -> list[Floats]:
        """Return how far the method's `statistics` move if the series is each of these instead."""
        if not self._models and not self.notes:  # a rule of thumb
            shape = len(self.problem.decision_targets()), len(levels) + 1, 1
            return [np.zeros(shape) for _ in changed]
        before = self.statistics(self.series, levels)
        return [self._reacting * (self.statistics(each, levels) - before) for each in changed]
