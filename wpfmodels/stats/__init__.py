"""Tests of whether methods really differ."""

from wpfmodels.stats.diebold_mariano import DieboldMariano, diebold_mariano
from wpfmodels.stats.mcs import ModelConfidenceSet, model_confidence_set

__all__ = ["DieboldMariano", "ModelConfidenceSet", "diebold_mariano", "model_confidence_set"]
