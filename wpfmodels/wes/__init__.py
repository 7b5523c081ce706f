"""This package implements Wasserstein exponential smoothing (WES)."""
