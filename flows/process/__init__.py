"""Looks after a run's process: its signals, deadlines and environment."""
