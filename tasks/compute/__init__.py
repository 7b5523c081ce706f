"""Planning cells, and computing them into a cube."""
