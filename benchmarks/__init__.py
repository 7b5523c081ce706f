"""Every speed claim, as a ratio against a baseline in the same run."""
