"""Public holidays: when they fall, and what each has done to a series."""
