"""The process that a run lives in: its signals, deadlines and environment."""
