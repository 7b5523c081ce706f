"""This program, which `standby.py` starts, waits for its input to close and then sends a notice.

That process cannot report a run that never starts, or a run that dies with its whole service. For
those cases the systemd unit has an `OnFailure=` handler. The handler sends a notice unless the file
that `WPFSWEEP_NOTIFY_RECEIPT` names exists. A run creates that file once it has delivered its own
notice of failure.
"""

import sys

REASON = (
    "The run died without a word: it was stuck in compiled code, crashed, or was killed. Its log "
    "may say where. Finished blocks are kept; run it again."
)

if __name__ == "__main__":
    sys.stdin.buffer.read()
    from flows.stages.notify import send_notice

    send_notice(sys.argv[1], "failure", "stopped", REASON)
