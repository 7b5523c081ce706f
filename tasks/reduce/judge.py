"""The tests that [backtest] asks for, on losses of (series, method, occasion)."""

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


class Verdicts(NamedTuple):
    """Each is (series, method). The first two are against the baseline, and NaN if it is absent."""

    dm_statistic: Floats
    dm_pvalue: Floats
    mcs_pvalue: Floats


@dataclass(frozen=True)
class Judge:
    """The calibrated tests. Occasions are origins, or else replications.

    Attributes:
        h: The place of the horizon, or None for the average over all.
        least_overlap: The overlap of a panel whose series' origins interleave.
        persistent: Each loss depends on the earlier ones, as the cost of stock does.
    """

    backtest: Backtest
    scoring: Scoring
    h: int | None
    replicated: bool
    least_overlap: int = 1
    persistent: bool = False

    @staticmethod
    def of(sweep: Sweep, h: int | None, replicated: bool = False) -> "Judge":
        cls = Classical if sweep.backtest.classical else Judge
        persistent = sweep.problem.carries_over and not replicated
        return cls(sweep.backtest, sweep.scoring, h, replicated, persistent=persistent)

    @property
    def target(self) -> Target:
        """The furthest target that a loss depends on."""
        return self.scoring.targets[-1 if self.h is None else self.h]

    @property
    def reach(self) -> int:
        """The periods after its origin that a loss depends on."""
        return self.target.delay

    @property
    def overlap(self) -> int:
        """How many successive losses share a period's outcome."""
        if self.replicated:
            return 1
        return max(math.ceil(self.reach / self.backtest.step), self.least_overlap)

    def needs(self) -> tuple[int, str]:
        """The fewest occasions, and the reason if that is more than usual."""
        if self.scoring.risk_aversion and not self.replicated:
            fewest = math.ceil(1 / self.scoring.tail - 1e-9)
            if fewest > cosine.fewest_periods(self.overlap):
                return fewest, ", for the CVaR's tail to hold one"
        fewest = cosine.fewest_periods(self.overlap)
        return fewest, f", as {self.overlap} at a time overlap" * (fewest > cosine.FEWEST_PERIODS)

    def remark(self, count: int) -> str:
        """What a reader should know of a test on that many occasions."""
        (fewest, why), unit = self.needs(), "replications" if self.replicated else "test origins"
        if count < fewest:
            return (
                f"There are too few {unit} for the Diebold-Mariano test and the MCS; about "
                f"{fewest} would do{why}."
            )
        return self._roughness(count, unit)

    def _roughness(self, count: int, unit: str) -> str:
        short = f"A short test: with under {ASSURED} {unit} the p-values are rough."
        return short * (count < ASSURED)

    def losses(self, costs: Floats) -> Floats:
        """What is tested, from costs along the last axis."""
        return self.scoring.tested_losses(costs)

    def errors(self, scores: Floats) -> Floats:
        """Return the values whose differences give the standard error of these scores' mean."""
        return self.scoring.tested_losses(scores)

    def terms(self, count: int) -> int:
        return cosine.term_count(count, self.overlap, self.replicated)

    def pvalues(self, first: Floats, second: Floats) -> Floats:
        """Return the Diebold-Mariano p-value of each case, from losses as (case, occasion)."""
        terms = self.terms(first.shape[-1])
        return cosine.contrast(first, second, terms, persistent=self.persistent).pvalue

    def verdicts(self, losses: Floats, baseline: int | None) -> Verdicts:
        terms, backtest = self.terms(losses.shape[-1]), self.backtest
        statistic, pvalue = np.full((2, *losses.shape[:2]), np.nan)
        if baseline is not None:
            rivals = np.arange(losses.shape[1]) != baseline
            found = cosine.contrast(
                losses[:, rivals], losses[:, [baseline]], terms, persistent=self.persistent
            )
            statistic[:, rivals], pvalue[:, rivals] = found.statistic, found.pvalue
        kept = cosine.confidence_set(
            losses, terms, backtest.bootstrap, backtest.seed, self.persistent
        )
        return Verdicts(statistic, pvalue, kept)

    def best_of_many(self, baseline: Floats, rivals: Floats) -> float:
        """The SPA p-value of (rival, occasion)."""
        terms, backtest = self.terms(len(baseline)), self.backtest
        biased = self.scoring.risk_aversion > 0  # a short sample's CVaR flatters the riskier
        return cosine.best_of_many(
            baseline, rivals, terms, backtest.bootstrap, backtest.seed, biased, self.persistent
        )


class Classical(Judge):
    """The tests as the papers have them."""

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

    def errors(self, scores: Floats) -> Floats:
        return scores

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

    def verdicts(self, losses: Floats, baseline: int | None) -> Verdicts:
        backtest, found = self.backtest, Verdicts(*np.full((3, *losses.shape[:2]), np.nan))
        for s, own in enumerate(losses):
            for k in (k for k in range(len(own)) if baseline not in (k, None)):
                test = self._test(own[k], own[baseline])
                found.dm_statistic[s, k], found.dm_pvalue[s, k] = test.statistic, test.pvalue
            found.mcs_pvalue[s] = model_confidence_set(
                own.T, backtest.seed, **self._bootstrap()
            ).pvalues
        return found

    def best_of_many(self, baseline: Floats, rivals: Floats) -> float:
        return superior_predictive_ability(
            baseline, rivals.T, self.backtest.seed, **self._bootstrap()
        )
