"""A run, stage by stage. It knows nothing of Prefect."""
