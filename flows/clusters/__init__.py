"""Starts and reaches Dask clusters, and hands them work."""
