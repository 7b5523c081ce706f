"""Writes and opens cubes. docs/querying/cube.md describes the format."""
