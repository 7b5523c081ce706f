"""The program that `standby.py` starts: it waits for its input to close, then sends the notice."""

import sys

REASON = (
    "The run died without a word: it was stuck in compiled code, crashed, or was killed. Its log "
    "may say where. Finished blocks are kept; run it again."
)

if __name__ == "__main__":
    sys.stdin.buffer.read()
    from flows.stages.notify import send_notice

    send_notice(sys.argv[1], "failure", "stopped", REASON)
