"""Turns a user's table, or a generator's draws, into prepared series."""
