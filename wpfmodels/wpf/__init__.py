"""Wasserstein Probability Flows (Anderson and Keehan, 2025). docs/solver.md explains the method."""
