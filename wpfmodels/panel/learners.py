"""Learns from all series how to correct the filters, and how large the errors are.

A scale is the size of a series' recent changes. Errors and most features are measured in scales.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.panel.trees import Trees, export_trees, mean_of

Features = NDArray[np.float32]
FEWEST_ROWS = 200  # with fewer examples, nothing is learnt and the filters go uncorrected
FEWEST_BOOSTED = 3000  # with fewer examples, "mixed" is linear and the spread gets no model
LINEAR_SHARE = 0.3  # the linear model's share of "mixed", if it fits as well as the boosted one
MANY_ROWS = 80_000  # with this many examples, the trees are larger
RIDGE = 100.0  # the penalty of the linear model
LINEAR_RANGE = 20.0  # the linear model clips its features to this many scales
SMALL_ERROR = 0.3  # in scales; the robust regression counts a smaller error as squared
LEAST_ROOT = 0.05  # the floor on the square root of a predicted error's size
FEWEST_SHARING = 5  # series that must have a key's value before anything is learnt of it
KEY_PRIOR = 100  # a key's effect is shrunk as if it had this many more examples with no error
TIERS = 32  # of steps; see `step_tiers`


def step_tiers(steps: Ints) -> Ints:
    """Return each step's tier: 0 for step 1, 1 for steps 2 to 3, 2 for 4 to 7, and so on."""
    return np.frexp(steps)[1].astype(np.int64) - 1


class Examples(NamedTuple):
    """The rows that one fit learns from.

    Attributes:
        features: (row, feature). The first `linear` of them suit a linear model.
        errors: (row,): the outcome less the filters' centre, in scales.
        steps: (row,): how many periods ahead the outcome is.
        keys: (row, key column): a number that stands for the series' text in that column.
        series: (row,): a number that stands for the series.
    """

    features: Features
    linear: int
    errors: Floats
    steps: Ints
    keys: Ints
    series: Ints


def _linear_design(features: Features, linear: int) -> Floats:
    """Return the first `linear` features, clipped, and a constant, as (row, linear + 1)."""
    clipped = np.nan_to_num(features[:, :linear]).clip(-LINEAR_RANGE, LINEAR_RANGE)
    return np.column_stack([clipped, np.ones(len(clipped))])


def _robust_ridge(design: Floats, errors: Floats) -> Floats:
    """Return coefficients of nearly least absolute error, by reweighted least squares."""
    weights = np.ones(len(errors))
    penalty = RIDGE * np.eye(design.shape[1])
    for _ in range(4):
        weighted = design.T * weights
        coefficients = np.linalg.solve(weighted @ design + penalty, weighted @ errors)
        weights = 1 / np.maximum(np.abs(errors - design @ coefficients), SMALL_ERROR)
    return np.asarray(coefficients)


def _fit_boosted(features: Features, targets: Floats, **options: Any) -> Any:
    """Fit boosted trees. Return them as `Trees` if possible, or else as scikit-learn's model."""
    from sklearn.ensemble import HistGradientBoostingRegressor
    from threadpoolctl import threadpool_limits

    pulse.beat()
    fixed = {"max_features": 0.4, "max_bins": 63, "early_stopping": False, "random_state": 0}
    with threadpool_limits(1):  # more threads would sum in another order
        fitted = HistGradientBoostingRegressor(**fixed, **options).fit(features, targets)
    return export_trees(fitted, features) or fitted


def _fit_correction(inputs: Features, examples: Examples, parts: int) -> Any:
    """Return the mean of boosted trees that each learn from one of `parts` parts of the series.

    One changed example can send boosting down another path. This way it reaches only one part. If a
    part would have too few examples, there is one fit to them all.
    """
    rows_by_part = [np.flatnonzero(examples.series % parts == k) for k in range(parts)]
    if min(map(len, rows_by_part)) < FEWEST_BOOSTED:
        rows_by_part = [np.arange(len(inputs))]
    members = [
        _fit_boosted(
            inputs[rows],
            examples.errors[rows],
            loss="absolute_error",
            max_iter=int(np.clip(len(rows) // 300, 30, 300)),
            max_leaf_nodes=63 if len(rows) >= MANY_ROWS else 31,
            min_samples_leaf=50,
        )
        for rows in rows_by_part
    ]
    if len(members) == 1:
        return members[0]
    are_trees = all(isinstance(member, Trees) for member in members)
    return mean_of(members) if are_trees else _fit_correction(inputs, examples, 1)


def _key_effects(examples: Examples) -> dict[str, Any]:
    """Return the mean error for each value of a key that several series share, shrunk towards 0.

    For key column c, "key_c" holds the sorted values and "effect_c" their effects.
    """
    arrays: dict[str, Any] = {}
    for c, column in enumerate(examples.keys.T):
        values, which, counts = np.unique(column, return_inverse=True, return_counts=True)
        firsts = np.unique(examples.series, return_index=True)[1]
        shared = np.bincount(which[firsts], minlength=len(values)) >= FEWEST_SHARING
        effects = np.bincount(which, examples.errors.clip(-3, 3)) / (counts + KEY_PRIOR)
        arrays |= {f"key_{c}": values[shared], f"effect_{c}": effects[shared]}
    return arrays


@dataclass
class Fit:
    """What was learnt at one date. An empty one leaves the filters uncorrected.

    Attributes:
        arrays: The linear coefficients, the keys' effects, the features that vary, and the mean
            square root of an error's size in each tier of steps.
        models: The model of the "correction" and that of the "spread", if there are any.
    """

    arrays: dict[str, Any] = field(default_factory=dict)
    models: dict[str, Any] = field(default_factory=dict)

    def as_arrays(self) -> dict[str, Any] | None:
        """Return the whole fit as named arrays, or None if a model cannot be kept that way."""
        if not all(isinstance(model, Trees) for model in self.models.values()):
            return None
        parts = {
            f"{name}/{part}": array
            for name, model in self.models.items()
            for part, array in model._asdict().items()
        }
        return {"fitted": np.ones(1), **self.arrays, **parts}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Fit":
        """Return the fit that `as_arrays` turned into these arrays."""
        names = {key.partition("/")[0] for key in arrays if "/" in key}
        models = {name: Trees(*(arrays[f"{name}/{k}"] for k in Trees._fields)) for name in names}
        return cls(
            {k: array for k, array in arrays.items() if "/" not in k and k != "fitted"}, models
        )

    def inputs(self, features: Features, keys: Ints) -> Features:
        """Return what the models read, as (row, input): the features and the keys' effects.

        Inputs that did not vary among the examples are left out.
        """
        effects = np.zeros(keys.shape, np.float32)
        for c, column in enumerate(keys.T):
            values = self.arrays[f"key_{c}"]
            has_effect = np.isin(column, values)
            effects[has_effect, c] = self.arrays[f"effect_{c}"][
                np.searchsorted(values, column[has_effect])
            ]
        return np.hstack([features, effects])[:, self.arrays.get("varies", slice(None))]

    def correction(self, features: Features, steps: Ints, inputs: Features) -> Floats:
        """Return what to add to each row's centre, in scales, as (row,).

        The linear model reads `features` (row, feature), and any other reads `inputs` (row, input).
        """
        correction = np.zeros(len(steps))
        coefficients = self.arrays.get("coefficients")
        if coefficients is not None:
            design = _linear_design(features, coefficients.shape[1] - 1)
            correction = np.einsum("rf,rf->r", design, coefficients[step_tiers(steps)])
        if "correction" not in self.models:
            return correction
        share = self.arrays.get("linear_share", [0.0])[0]
        model = self.models["correction"]
        readable = np.nan_to_num(inputs) if self.arrays["needs_values"][0] else inputs
        return np.asarray(share * correction + (1 - share) * np.ravel(model.predict(readable)))

    def predict(self, features: Features, steps: Ints, keys: Ints) -> tuple[Floats, Floats]:
        """Return each row's correction and the likely size of its error, as (row,) in scales."""
        if not self.arrays:
            return np.zeros(len(steps)), 0.8 * np.sqrt(steps)
        inputs = self.inputs(features, keys)
        spread = self.models.get("spread")
        roots = spread.predict(inputs) if spread else self.arrays["roots"][step_tiers(steps)]
        return self.correction(features, steps, inputs), np.maximum(roots, LEAST_ROOT) ** 2


def learn(examples: Examples, learner: str, estimator: Any = None, parts: int = 1) -> Fit:
    """Fit a learner to the examples, and then fit the size of the errors that it leaves.

    `learner` and `parts` are keys of `Panel`. `estimator` is the user's regressor, if there is one.
    """
    features, errors = examples.features, examples.errors
    tiers = step_tiers(examples.steps)
    if len(errors) < FEWEST_ROWS:
        return Fit()
    fit = Fit(_key_effects(examples))
    plenty = len(errors) >= FEWEST_BOOSTED
    inputs = fit.inputs(features, examples.keys)
    fit.arrays["varies"] = np.append(True, np.ptp(np.nan_to_num(inputs[:, 1:]), axis=0) > 0)
    fit.arrays["varies"] &= ~np.isnan(inputs).all(axis=0)
    fit.arrays["needs_values"] = np.array([estimator is not None])
    inputs = inputs[:, fit.arrays["varies"]]
    if learner in ("linear", "mixed"):
        fit.arrays["coefficients"] = coefficients = np.zeros((TIERS, examples.linear + 1))
        for tier in np.unique(tiers).tolist():
            rows = tiers == tier
            coefficients[tier] = _robust_ridge(
                _linear_design(features[rows], examples.linear), errors[rows]
            )
    correction = fit.correction(features, examples.steps, inputs)  # so far, the linear one
    if estimator is not None:
        fit.models["correction"] = estimator.fit(np.nan_to_num(inputs), errors)
        correction = fit.correction(features, examples.steps, inputs)
    elif learner == "boosted" or (learner == "mixed" and plenty):
        fit.models["correction"] = _fit_correction(inputs, examples, parts)
        boosted, share = fit.models["correction"].predict(inputs), 0.0
        if learner == "mixed" and (linear_error := np.abs(errors - correction).mean()):
            share = LINEAR_SHARE * min(np.abs(errors - boosted).mean() / linear_error, 1) ** 4
            fit.arrays["linear_share"] = np.array([share])
        correction = share * correction + (1 - share) * boosted
    roots = np.sqrt(np.abs(errors - correction))
    prior = np.sqrt(0.8 * np.sqrt(2.0 ** np.arange(TIERS)))
    totals = np.bincount(tiers, roots, TIERS)
    counts = np.bincount(tiers, minlength=TIERS)
    fit.arrays["roots"] = (totals + prior) / (counts + 1)
    if plenty:
        options = {"learning_rate": 0.15, "max_leaf_nodes": 15, "min_samples_leaf": 100}
        rounds = int(np.clip(len(errors) // 1000, 15, 60))
        fit.models["spread"] = _fit_boosted(inputs, roots, max_iter=rounds, **options)
    return fit
