"""Turns the guard's alarms into a refusal, a warning, or a note of acceptance."""

from storage.errors import InputError
from tasks.guard.check import Alarms
from tasks.sweep.sections import Guard


def act_on(findings: Alarms, guard: Guard, accepted: bool) -> tuple[list[str], list[str]]:
    """Return the run's warnings and its notes, or refuse the data.

    `accepted` says whether the user gave --accept-change.
    """
    text = " ".join(findings.alarms)
    if not text:
        return findings.warnings, findings.notes
    if accepted:
        return findings.warnings, [f"The change was accepted. {text}", *findings.notes]
    if guard.action == "warn":
        remedy = 'To stop such a run, give the sweep a [guard] table with action = "stop".'
        warning = f"Warning: the data may be a bad export. {text} {remedy}"
        return [warning, *findings.warnings], findings.notes
    raise InputError(
        f"The guard stopped the run, and nothing was changed. {text} Export the data again; or if "
        "it is right, run once with --accept-change (in Python, accept_change=True)."
    )
