"""This package writes and opens cubes. docs/cube.md describes the format."""
