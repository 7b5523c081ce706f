"""Writes and opens cubes. docs/cube.md describes the format."""
