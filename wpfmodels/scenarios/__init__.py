"""Turns a series into weighted scenarios.

It puts a base, a scale and a context around any weighting model.
"""
