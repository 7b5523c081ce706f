"""Finds regimes with hmmlearn's Gaussian hidden Markov model."""

import logging

import numpy as np
from scipy.special import ndtri

from wpfmodels.arrays import Floats
from wpfmodels.quantiles import midpoints
from wpfmodels.regimes.base import RegimeModel, Regimes

MEMORY = 1000  # the latest state is filtered from this many returns
STAY = 0.98  # the first transition matrix keeps the state with this probability, or else redraws it


class HMM(RegimeModel):
    """Labels each return with its state on Viterbi's path.

    Windows are used only for scoring, and each takes the label of most of its returns.

    The returns are standardised, since hmmlearn's priors would swamp their small variances. The
    fit starts from persistent states of rising variance, with seeded means.
    """

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 2e-3 + (0.02 + 5e-6 * periods * self.n_clusters) / self.refit_every

    def find_regimes(self, returns: Floats, quantiles: int) -> Regimes:
        from hmmlearn.hmm import GaussianHMM

        logging.getLogger("hmmlearn").setLevel(logging.ERROR)
        varies = np.ptp(returns, axis=0) > 0
        assets = returns.shape[1]
        count = self.n_clusters if varies.any() else 1
        mean = returns.mean(axis=0)
        spread = np.where(varies, returns.std(axis=0), 1e-12)
        chain = GaussianHMM(
            count,
            transmat_prior=1 + 1e-6,
            startprob_prior=1 + 1e-6,
            means_weight=1e-6,
            n_iter=100,
            init_params="",
        )
        chain.startprob_ = np.full(count, 1 / count)
        chain.transmat_ = STAY * np.eye(count) + (1 - STAY) / count
        chain.means_ = np.random.default_rng(self.seed).normal(0, 0.05, (count, assets))
        chain.covars_ = np.tile(np.geomspace(0.5, 2, count)[:, None], assets)
        scaled = (returns - mean) / spread * varies
        variances = np.diagonal(chain.fit(scaled).covars_, axis1=1, axis2=2)
        order = np.argsort(variances.mean(axis=1), kind="stable")
        votes = np.eye(count)[chain.predict(scaled)][:, order]
        centroids = chain.means_[..., None] + np.sqrt(variances)[..., None] * ndtri(
            midpoints(quantiles)
        )

        def latest(history: Floats) -> int:
            recent = (history[-MEMORY:] - mean) / spread * varies
            return int(chain.predict_proba(recent)[-1, order].argmax())

        labels = self.windows(votes).sum(axis=1).argmax(axis=1)
        return Regimes(labels, votes, mean[:, None] + spread[:, None] * centroids[order], latest)
