"""Reductions over stored cells. None of them runs code that a cube names."""
