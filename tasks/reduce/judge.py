"""Runs the statistical tests that [backtest] asks for.

They are the Diebold-Mariano test (DM), the model confidence set (MCS) and the test of superior
predictive ability (SPA).

The tests compare mean losses. For distributions the loss is the squared W₂ distance. For portfolios
it is (1 - ρ) c + ρ (τ + max(c - τ, 0) / β), where c is the period's cost and τ is the (1 - β)
quantile of the method's own costs. The mean of that loss is the mean-CVaR. The standard error is
the plain one of the difference in score, with no allowance for autocorrelation. Identical losses
give p = 1, and a constant difference p = 0.

`tests = "classical"` gives the papers' variants, and the studies that follow a paper set it. DM has
the Newey-West variance with lag ⌊4 (n/100)^(2/9)⌋, and at least horizon - 1; `dm_variance = "acf"`
with `small_sample = true` is R's `forecast::dm.test`. The MCS (range statistic) and SPA (consistent
p-value) are arch's, on a stationary bootstrap with mean block n^(1/3), which holds the level better
than arch's √n. A portfolio's standard error is that of the mean-CVaR losses that DM tests.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tasks.sweep.file import Sweep
from tasks.sweep.sections import Backtest
from wpfmodels.arrays import Floats
from wpfmodels.scoring import Scoring
from wpfmodels.stats import (
    DieboldMariano,
    cosine,
    diebold_mariano,
    model_confidence_set,
    superior_predictive_ability,
)
from wpfmodels.targets import Target

FEWEST_CLASSICAL = 5
ASSURED = 20  # periods from which the calibrated tests hold their level under autocorrelation


class Significance(NamedTuple):
    """The results of the tests, each as (comparison, method).

    The Diebold-Mariano figures are against the baseline, and NaN if the baseline is absent.
    """

    dm_statistic: Floats
    dm_pvalue: Floats
    mcs_pvalue: Floats


@dataclass(frozen=True)
class Judge:
    """Runs the calibrated tests. Their occasions are origins, or else replications.

    To add another family of tests, override `pvalues`, `run_tests` and `best_of_many`, and `needs`
    if it takes another number of occasions. Then choose the subclass in `of`. `Classical` is an
    example.

    Attributes:
        h: The place of the horizon, or None for the average over all.
        replicated: Whether the occasions are replications, which are independent.
        least_overlap: A lower bound on `overlap`, for a panel whose series' origins interleave.
        persistent: Whether each loss depends on the earlier ones, as the cost of stock does.
    """

    backtest: Backtest
    scoring: Scoring
    h: int | None
    replicated: bool
    least_overlap: int = 1
    persistent: bool = False

    @staticmethod
    def of(sweep: Sweep, h: int | None, replicated: bool = False) -> "Judge":
        """Return the calibrated or the classical judge, as the sweep asks."""
        cls = Classical if sweep.backtest.classical else Judge
        persistent = sweep.problem.carries_over and not replicated
        return cls(sweep.backtest, sweep.scoring, h, replicated, persistent=persistent)

    @property
    def target(self) -> Target:
        """Return the furthest target that a loss depends on."""
        return self.scoring.targets[-1 if self.h is None else self.h]

    @property
    def reach(self) -> int:
        """Return the number of periods after its origin that a loss depends on."""
        return self.target.delay

    @property
    def overlap(self) -> int:
        """Return how many successive losses share a period's outcome."""
        if self.replicated:
            return 1
        return max(math.ceil(self.reach / self.backtest.step), self.least_overlap)

    def needs(self) -> tuple[int, str]:
        """Return the fewest occasions that the tests need, and why if that is more than usual."""
        if self.scoring.risk_aversion and not self.replicated:
            fewest = math.ceil(1 / self.scoring.tail - 1e-9)
            if fewest > cosine.fewest_periods(self.overlap):
                return fewest, ", for the CVaR's tail to hold one"
        fewest = cosine.fewest_periods(self.overlap)
        if fewest > cosine.FEWEST_PERIODS:
            return fewest, f", as {self.overlap} at a time overlap"
        return fewest, ""

    def remark(self, count: int) -> str:
        """Return the caveat on a test of `count` occasions, or "" if there is none."""
        fewest, why = self.needs()
        unit = "replications" if self.replicated else "test origins"
        if count < fewest:
            return (
                f"There are too few {unit} for the Diebold-Mariano test and the MCS; about "
                f"{fewest} would do{why}."
            )
        return self._roughness(count, unit)

    def _roughness(self, count: int, unit: str) -> str:
        """Return the caveat on the p-values of a test that is long enough to be run."""
        if count < ASSURED:
            return f"A short test: with under {ASSURED} {unit} the p-values are rough."
        return ""

    def losses(self, costs: Floats) -> Floats:
        """Return the losses that are tested, from costs whose last axis is the origin."""
        return self.scoring.tested_losses(costs)

    def terms(self, count: int) -> int:
        """Return the number of cosine terms that estimate the variance, given `count` occasions."""
        return cosine.term_count(count, self.overlap, self.replicated)

    def pvalues(self, first: Floats, second: Floats) -> Floats:
        """Return the Diebold-Mariano p-value of each case, from losses as (case, occasion)."""
        terms = self.terms(first.shape[-1])
        return cosine.contrast(first, second, terms, persistent=self.persistent).pvalue

    def run_tests(self, losses: Floats, baseline: int | None) -> Significance:
        """Run the DM test and the MCS on losses as (comparison, method, occasion).

        `baseline` is the baseline's place among the methods, or None if it is absent.
        """
        terms, backtest = self.terms(losses.shape[-1]), self.backtest
        statistic, pvalue = np.full((2, *losses.shape[:2]), np.nan)
        if baseline is not None:
            rivals = np.arange(losses.shape[1]) != baseline
            test = cosine.contrast(
                losses[:, rivals], losses[:, [baseline]], terms, persistent=self.persistent
            )
            statistic[:, rivals], pvalue[:, rivals] = test.statistic, test.pvalue
        mcs_pvalue = cosine.confidence_set(
            losses, terms, backtest.bootstrap, backtest.seed, self.persistent
        )
        return Significance(statistic, pvalue, mcs_pvalue)

    def best_of_many(self, baseline: Floats, rivals: Floats) -> float:
        """Return the SPA p-value of the losses `rivals` (rival, occasion) against `baseline`."""
        terms, backtest = self.terms(len(baseline)), self.backtest
        biased = self.scoring.risk_aversion > 0  # a short sample's CVaR flatters the riskier
        return cosine.best_of_many(
            baseline, rivals, terms, backtest.bootstrap, backtest.seed, biased, self.persistent
        )


class Classical(Judge):
    """Runs the tests as their original papers define them."""

    @property
    def reach(self) -> int:
        return self.target.reach

    def needs(self) -> tuple[int, str]:
        return max(FEWEST_CLASSICAL, self.overlap + 1), ""

    def _roughness(self, count: int, unit: str) -> str:
        return (
            "These are the classical tests, which find too many differences on short or "
            "autocorrelated losses; `summary --tests calibrated` holds the level."
        )

    def losses(self, costs: Floats) -> Floats:
        return self.scoring.losses(costs)

    def _bootstrap(self) -> dict[str, Any]:
        length = 1 if self.replicated else self.backtest.block_length
        return {"replications": self.backtest.bootstrap, "block_length": length}

    def _test(self, first: Floats, second: Floats) -> DieboldMariano:
        return diebold_mariano(
            first,
            second,
            0 if self.replicated else self.backtest.dm_lag,
            horizon=self.overlap,
            small_sample=self.backtest.small_sample,
            variance=self.backtest.dm_variance or "bartlett",
        )

    def pvalues(self, first: Floats, second: Floats) -> Floats:
        return np.array([self._test(*pair).pvalue for pair in zip(first, second, strict=True)])

    def run_tests(self, losses: Floats, baseline: int | None) -> Significance:
        backtest = self.backtest
        figures = Significance(*np.full((3, *losses.shape[:2]), np.nan))
        for s, by_method in enumerate(losses):
            for k in (k for k in range(len(by_method)) if baseline not in (k, None)):
                test = self._test(by_method[k], by_method[baseline])
                figures.dm_statistic[s, k], figures.dm_pvalue[s, k] = test.statistic, test.pvalue
            figures.mcs_pvalue[s] = model_confidence_set(
                by_method.T, backtest.seed, **self._bootstrap()
            ).pvalues
        return figures

    def best_of_many(self, baseline: Floats, rivals: Floats) -> float:
        return superior_predictive_ability(
            baseline, rivals.T, self.backtest.seed, **self._bootstrap()
        )
