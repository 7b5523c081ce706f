"""Bases: plain forecasts, whose past errors a weighting model weighs in place of past values."""
