"""Answers read off a cube: queries, weights and forecasts."""
