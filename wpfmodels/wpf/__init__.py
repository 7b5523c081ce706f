"""Solves Wasserstein Probability Flows (Anderson and Keehan, 2025).

docs/solver.md explains the method. In the kernels, a range lo..hi includes lo and excludes hi.
"""
