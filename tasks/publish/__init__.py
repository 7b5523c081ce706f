"""Publishes a run's recommendation, delivers it, and scores it later."""
