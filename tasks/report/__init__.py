"""This package renders a cube as one self-contained HTML page."""
