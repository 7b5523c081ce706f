"""Reads answers from a cube: queries, summaries, weights and forecasts."""
