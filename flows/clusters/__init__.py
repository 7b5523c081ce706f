"""This package starts and reaches Dask clusters, and hands them work."""
