"""Forecasts of totals over series, and of sums over periods."""
