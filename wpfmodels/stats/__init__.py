"""Tests whether methods really differ."""

from wpfmodels.stats.calibrated import calibrated_confidence_set, calibrated_diebold_mariano
from wpfmodels.stats.diebold_mariano import DieboldMariano, diebold_mariano
from wpfmodels.stats.mcs import ModelConfidenceSet, model_confidence_set
from wpfmodels.stats.over_time import Fluctuation, conditional_test, fluctuation_test
from wpfmodels.stats.spa import superior_predictive_ability

__all__ = [
    "DieboldMariano",
    "Fluctuation",
    "ModelConfidenceSet",
    "calibrated_confidence_set",
    "calibrated_diebold_mariano",
    "conditional_test",
    "diebold_mariano",
    "fluctuation_test",
    "model_confidence_set",
    "superior_predictive_ability",
]
