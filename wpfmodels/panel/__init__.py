"""Fits one model to all series: plain filters, features around them, and learners."""
