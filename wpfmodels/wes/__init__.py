"""Wasserstein exponential smoothing (WES)."""
