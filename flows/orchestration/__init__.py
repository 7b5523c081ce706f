"""Prefect: the flow, its server and its schedule."""
