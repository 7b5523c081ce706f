"""Running many sweeps on one cluster, and reading a campaign as one. Prefect is not needed."""
