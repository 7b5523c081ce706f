"""This package plans which cells a cube needs, and computes them."""
