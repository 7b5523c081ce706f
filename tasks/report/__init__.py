"""Renders a cube as one self-contained HTML page."""
