"""Writing and opening cubes. docs/cube.md describes the format."""
