"""This package holds all that uses Prefect: the flow, its server and its schedule."""
