"""Seeded generators of the series in simulation studies."""
