"""Plans which cells a cube needs, and computes them."""
