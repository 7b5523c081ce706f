"""Dask: starting and reaching clusters, and handing them work."""
