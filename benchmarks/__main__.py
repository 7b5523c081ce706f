"""python -m benchmarks [GROUP ...]"""

import sys
from importlib import import_module

from tasks.compute.worker import one_thread

GROUPS = ("accuracy", "calibration", "solver", "models", "sweeps", "scale", "blocks", "reading")

if unknown := set(sys.argv[1:]) - set(GROUPS):
    sys.exit(f"Unknown: {', '.join(unknown)}. The groups are {', '.join(GROUPS)}.")
one_thread()
print(f"{'Case':<62}{'Figure':>8}  Target")
for group in sys.argv[1:] or GROUPS:
    for case in import_module(f"benchmarks.{group}").CASES:
        for row in case():
            print(row, flush=True)
