"""python -m benchmarks [GROUP ...]"""

import sys
from importlib import import_module

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

GROUPS = ("solver", "models", "sweeps")

if unknown := set(sys.argv[1:]) - set(GROUPS):
    sys.exit(f"Unknown: {', '.join(unknown)}. The groups are {', '.join(GROUPS)}.")
threadpool_limits(1)
print(f"{'Case':<62}{'Figure':>8}  Target")
for group in sys.argv[1:] or GROUPS:
    for case in import_module(f"benchmarks.{group}").CASES:
        for row in case():
            print(row, flush=True)
