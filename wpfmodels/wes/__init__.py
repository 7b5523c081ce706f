"""Wasserstein exponential smoothing."""
