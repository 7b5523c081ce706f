"""This package reads and validates the sweep file."""
