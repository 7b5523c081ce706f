"""Adding a recommendation up: totals over series, and sums over periods."""
