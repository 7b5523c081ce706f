"""The steps of a sweep, as plain functions.

Nothing here is public; see flows.run_sweep.
"""

__all__: list[str] = []
