"""The error for bad input, and helpers that word its messages."""

import difflib
import re
from collections.abc import Iterable

SHOWN = 12  # the most names or notes that one message lists


class InputError(ValueError):
    """That the user's input is wrong. Its message names the cause and the remedy.

    If setting one key of the sweep file would resolve the error, `key` names that key.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class UnfinishedError(InputError):
    """An answer is withheld because the work behind it is incomplete. Commands exit with 1."""


def listing(names: Iterable[object]) -> str:
    """Return the first `SHOWN` names, quoted and joined by commas, and a count of the rest."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - SHOWN} more" if len(quoted) > SHOWN else ""
    return ", ".join(quoted[:SHOWN]) + more


def listing_of_phrases(phrases: Iterable[object]) -> str:
    """Return the first `SHOWN` phrases as they are, between semicolons, and a count of the rest."""
    texts = list(map(str, phrases))
    more = f"; and {len(texts) - SHOWN:,} more" if len(texts) > SHOWN else ""
    return "; ".join(texts[:SHOWN]) + more


def suggest(name: str, choices: Iterable[object]) -> str:
    """Return a sentence that offers the choice nearest to `name`, or else lists the choices."""
    names = [str(choice) for choice in choices]
    nearest = difflib.get_close_matches(name, names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {listing(names)}." if names else "There is none to choose from."


def redact(text: str) -> str:
    """Return the text without the credentials and query strings of any address in it."""
    text = re.sub(r"(?<=://)(?:[^/\s@]*|[^/\s@:]*:[^\s@]*)@", "", text)
    return re.sub(r"(://[^\s?'\"]*)\?[^\s'\"]*=[^\s'\"]*", r"\1", text)
