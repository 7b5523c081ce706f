"""python -m benchmarks [GROUP or GROUP.CASE ...]"""

import sys
from importlib import import_module

from tasks.worker import one_thread

GROUPS = (
    "accuracy",
    "public",
    "pretrained",
    "promotions",
    "totals",
    "querying",
    "calibration",
    "horizons",
    "solver",
    "models",
    "sweeps",
    "campaigns",
    "scale",
    "nights",
    "blocks",
    "reading",
    "waiting",
    "guard",
    "wild",
)

if unknown := {name.partition(".")[0] for name in sys.argv[1:]} - set(GROUPS):
    sys.exit(f"Unknown: {', '.join(unknown)}. The groups are {', '.join(GROUPS)}.")
one_thread()
print(f"{'Case':<62}{'Figure':>8}  Target")
for group, _, name in (case_name.partition(".") for case_name in sys.argv[1:] or GROUPS):
    module = import_module(f"benchmarks.{group}")
    for case in [getattr(module, name)] if name else module.CASES:
        for row in case():
            print(row, flush=True)
