"""Carries out a run, stage by stage. It knows nothing of Prefect."""
