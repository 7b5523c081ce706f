"""The explorer: pages that lead from a cube's leaderboard to a single decision."""
