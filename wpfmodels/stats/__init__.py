"""This package tests whether methods really differ."""

from wpfmodels.stats.diebold_mariano import DieboldMariano, diebold_mariano
from wpfmodels.stats.mcs import ModelConfidenceSet, model_confidence_set
from wpfmodels.stats.spa import superior_predictive_ability

__all__ = [
    "DieboldMariano",
    "ModelConfidenceSet",
    "diebold_mariano",
    "model_confidence_set",
    "superior_predictive_ability",
]
