"""Reads and validates the sweep file."""
