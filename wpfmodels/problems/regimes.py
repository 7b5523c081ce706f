"""The problem of finding market regimes."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import DataNeeds, Model, Output, Problem, Variables
from wpfmodels.memo import Memo
from wpfmodels.quantiles import at_levels, crps, midpoints
from wpfmodels.regimes.base import RegimeModel, Regimes
from wpfmodels.regimes.scores import ACCURACIES, INDICES, accuracies, cluster_indices, mmd_scores
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series

SCORES = {"error": "error rate", "silhouette": "1 - silhouette", "crps": "mean CRPS"}


class RegimeProblem(Problem):
    """Sorts windows of returns into regimes, which are numbered from 0, the calmest.

    In mode "in_sample" one fit to the whole series labels all of it, with hindsight. In mode
    "walk_forward" each origin's latest window is labelled from the past alone.

    Where the truth is known, the cost is the share of wrong votes on whether the regime is calm.
    Otherwise it is 1 - silhouette in sample, and walking forward the CRPS of the next return
    under the present regime's centroid.

    In-sample labels use the whole series. Walk-forward labels use the past alone, and the truth of
    a period counts as revealed one period later. Each return lies in several windows, and accuracy
    is the share of those windows whose label is right about whether the regime is calm. When the
    true regimes are not given, the scores are the silhouette, Davies-Bouldin and Dunn indices. All
    three use the W₁ distance, so that models can be compared. If they would need more than 10¹⁰
    comparisons, they use an evenly spaced subset of the windows. MMD is the median biased MMD² of
    1,000 seeded pairs of windows, with a Gaussian kernel as wide as the returns' standard
    deviation.
    """

    data_needs: ClassVar[DataNeeds] = DataNeeds(returns=True, truth=True, keeps_unobserved=False)
    accepts: ClassVar[tuple[type[Model], ...]] = (RegimeModel,)

    mode: Literal["in_sample", "walk_forward"] = "in_sample"
    loss: Literal["error", "silhouette", "crps"] | None = None
    quantiles: int = Field(50, ge=2, le=10_000)
    mmd_bandwidth: PositiveFloat | None = None

    def with_truth_defaults(self, has_truth: bool) -> "RegimeProblem":
        without_truth = "silhouette" if self.in_sample() else "crps"
        allowed = ["error", without_truth] if has_truth else [without_truth]
        if self.loss not in (None, *allowed):
            raise ValueError(
                f"the loss {self.loss!r} does not suit this mode and data; use {allowed[0]!r}"
            )
        return self.model_copy(update={"loss": self.loss or allowed[0]})

    def in_sample(self) -> bool:
        """Return whether one fit labels the whole series, with hindsight."""
        return self.mode == "in_sample"

    def scoring(self) -> Scoring:
        caveats = []
        if self.in_sample():
            caveats.append(
                "In-sample regimes use later data, so they are no forecasts; "
                'for those, set problem.mode = "walk_forward".'
            )
        if self.loss == "silhouette":
            caveats.append(
                "The silhouette rewards a cluster of a few outliers; look at the labels too."
            )
        return Scoring(
            f"{self.mode.replace('_', '-')} {SCORES.get(str(self.loss), 'cost')}",
            in_sample=self.in_sample(),
            decision="regime",
            in_data_units=True,
            metrics=(*ACCURACIES, *INDICES),
            caveats=tuple(caveats),
        )

    def read_decision(
        self, cell: Variables, columns: list[str], levels: Floats
    ) -> list[dict[str, Any]]:
        """Return the present regime, and the quantiles of its centroid."""
        regime = int(cell["regime"])
        centroid = at_levels(cell["centroid"][regime], levels)
        return [
            {"regime": regime, "column": name, "level": level, "value": value}
            for name, quantiles in zip(columns, centroid, strict=True)
            for level, value in zip(levels.tolist(), quantiles.tolist(), strict=True)
            if not np.isnan(value)
        ]

    def min_history(self, model: Any) -> int:
        return int(model.fewest_returns())

    def seconds(self, periods: int, width: int) -> float:
        return 0.1 + 1e-10 * periods**2 if self.loss == "silhouette" else 1e-4

    def outputs(self, model: Any) -> dict[str, Output]:
        clusters = {"cluster": np.arange(model.n_clusters)}
        shape = {**clusters, "column": None, "quantile": midpoints(self.quantiles)}
        outputs = {
            "regime": Output("the regime of the latest window", dtype="int8", fill=-1),
            "centroid": Output("each regime's quantiles", shape),
        }
        if self.in_sample():
            ending = "the regime of the window that ends here, or -1"
            outputs["label"] = Output(ending, {"observation": None}, "int8", -1)
            share = "the share of a return's windows in each regime"
            outputs["membership"] = Output(share, {"observation": None, **clusters}, "float32", 0.0)
        names = {"error": ACCURACIES, "silhouette": INDICES}.get(str(self.loss), ())
        return {**outputs, **{name: Output(name.replace("_", " ")) for name in names}}

    def evaluate(self, model: RegimeModel, series: Series, origins: Ints, memo: Memo) -> Variables:
        def fit(known: int) -> Regimes:
            return model.find_regimes(series.values[:known], self.quantiles)

        if self.in_sample():
            fits: Any = ((known, fit(known)) for known in origins.tolist())
        else:
            fits = model.fits(origins, fit, model.fewest_returns())
        cells = []
        for known, regimes in fits:
            absent = model.n_clusters - len(regimes.centroids)
            regime = regimes.latest(series.values[:known])
            centroids = np.pad(
                regimes.centroids, ((0, absent), (0, 0), (0, 0)), constant_values=np.nan
            )
            degenerate = np.count_nonzero(np.bincount(regimes.labels)) < model.n_clusters
            cell = {"regime": regime, "centroid": centroids, "degenerate": degenerate}
            if self.in_sample():
                cell |= self._with_hindsight(model, series, known, regimes)
            else:
                cell |= self._next_period(series, known, regime, centroids)
            cells.append(cell)
        names = {"cost", "degenerate", *self.outputs(model)}
        return {name: np.array([cell.get(name, np.nan) for cell in cells]) for name in names}

    def _with_hindsight(
        self, model: RegimeModel, series: Series, known: int, regimes: Regimes
    ) -> dict[str, Any]:
        """Return an in-sample cell's labels, memberships, cost and metrics."""
        label = np.full(known, -1)
        label[model.window - 1 :: model.step] = regimes.labels
        membership = regimes.votes / np.maximum(regimes.votes.sum(axis=1, keepdims=True), 1)
        if self.loss == "error" and series.truth is not None:
            scores = accuracies(regimes.votes, series.truth[:known, 0])
            cost = 1 - scores["accuracy"]
        else:
            windows = model.windows(series.values[:known])
            scores = cluster_indices(windows, regimes.labels) | mmd_scores(
                windows, regimes.labels, self.mmd_bandwidth
            )
            cost = 1 - scores["silhouette"]
        return {"label": label, "membership": membership, "cost": cost, **scores}

    def _next_period(
        self, series: Series, known: int, regime: int, centroids: Floats
    ) -> dict[str, Any]:
        """Return a walk-forward cell's cost and metrics, or nothing at the last origin.

        The truth of the origin's own period counts as revealed one period later.
        """
        if known == len(series):
            return {}
        if self.loss == "error" and series.truth is not None:
            scores = accuracies(np.eye(len(centroids))[[regime]], series.truth[known - 1])
            return {"cost": 1 - scores["accuracy"], **scores}
        pairs = zip(centroids[regime], series.values[known, :, None], strict=True)
        return {"cost": np.mean([crps(quantiles, outcome) for quantiles, outcome in pairs])}
