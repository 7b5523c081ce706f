"""This package looks after a run's process: its signals, deadlines and environment."""
