"""python stages.py SWEEP CUBE WORKERS: a direct run, which prints its own processor time by stage.

It is run as a script, so that it can drive an earlier release too.
"""

import gc
import json
import resource
import sys
import time

LATER = "check_data", "plan", "learn", "compute", "tune", "compare", "publish", "report"

if __name__ == "__main__":
    gc.set_threshold(50_000)  # as the command does
    from flows.stages.run import Run

    run = Run(sys.argv[1], sys.argv[2], workers=int(sys.argv[3]), in_process=True)
    seconds = {"start": time.process_time()}

    def timed(stage: str) -> None:
        started = time.process_time()
        getattr(run, stage)()
        seconds[stage] = time.process_time() - started

    timed("prepare")
    with run.holding():
        for name in LATER:
            timed(name)
    peak_bytes = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps({"stages": seconds, "peak_bytes": peak_bytes}))
    gc.freeze()
    sys.exit(bool(run.result.failed))
