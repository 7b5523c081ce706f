"""Comparing the methods across the points of a campaign."""
