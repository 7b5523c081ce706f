"""Guesses the kind of problem, the keys of [data], and the split for the test.

- It learns from the training periods, under the `train` that it writes or that you set. The
  calendar, the split and where a column ends come from all the rows' stamps. Values after the
  training periods matter in only two ways. First, a later value of 0 or less rules out a log
  transform, because the run would refuse it; for a portfolio, that row is dropped instead. Second,
  a column that never changes in training gets its role from all its rows.
- The split stays put when rows arrive. `init` writes the split as a count of periods where the
  series have the same periods, or where most series have ended. Otherwise it writes a date or a
  period's number, and sets `short_series = "delay"`. Where it adds the panel base, it also writes a
  date or a period's number, and sets `short_series = "forecast"`. A series that ended before the
  split is skipped, and named.
- Its choices hold in any units. Counts are recognised by their common step, such as a pack of 6,
  and WPF's penalty is `relative` where the prepared values have units. Only two guesses depend on
  the actual numbers: a column of 0 and 1 may be a flag, and a column of whole numbers may be a key.
- It invents no history. A blank or a skipped period is "unobserved". A period without a row is 0
  for order lines, and for small counts that are hardly ever 0. Gaps are ignored where stamps are
  irregular, or where most periods have no row.
- Changes and returns get `values_are`, so that the rule of thumb is no change. In a portfolio,
  returns that would be implausibly large as fractions (over 0.1 a day, or 0.23 a month) are taken
  as percent, and a constant column is cash.
"""

from dataclasses import dataclass, replace

from storage.errors import listing
from storage.tables.records import Table
from tasks.starter.blanks import blank_keys
from tasks.starter.defences import defence_keys, ledger_keys, ledger_message
from tasks.starter.guess import cash_columns, guess_keys, guess_kind, meaning_keys
from tasks.starter.merges import recurring, refuse_merge
from tasks.starter.methods import Tables
from tasks.starter.read_roles import read_again, read_for_starter
from tasks.starter.reading import Reading
from tasks.starter.stamps import are_finer, are_regular, holds_samples, period_keys
from tasks.starter.training import Periods, Training
from tasks.starter.value_profile import ValueProfile
from tasks.sweep import catalog
from tasks.sweep.sections import Backtest
from tasks.sweep.validation import validated
from wpfmodels.base import Problem


@dataclass
class DataGuess:
    """All that was guessed from the table, before any series is prepared.

    Attributes:
        reading: The files, with the keys of [data].
        kind: The kind of problem.
        training: The split into training and test, without its rows.
        policies: The value to give each key, such as "gaps", if the data has that fault.
    """

    reading: Reading
    kind: str
    training: Training
    policies: dict[str, str]


def _policies(profile: ValueProfile, reading: Reading, regular: bool) -> dict[str, str]:
    """Return the policy for each fault that the data may have. No policy invents a value."""
    gaps = "unobserved" if regular else "ignore"
    return {
        "missing": "zero" if reading.records else "unobserved",
        "gaps": "zero" if profile.unsold_days else gaps,
        "duplicates": "mean",
        "short_series": "skip",
    }


def _split(
    table: Table, reading: Reading, kind: str | None, asked: Tables
) -> tuple[str | None, Periods, Training]:
    """Return what the time stamps settle: the kind if they show it, the periods and the split."""
    kind = kind or ("distribution" if holds_samples(table, reading) else None)
    problem = catalog.problem_class(kind or "forecast", None)()
    mode = {key: value for key, value in asked["problem"].items() if key == "mode"}
    tested = not validated(type(problem), mode, "problem").scoring().in_sample
    reading.data_keys |= period_keys(table, reading, problem.pooled) | asked["data"]
    periods = Periods.of(table, reading.options, reading.records or are_finer(table, reading))
    together = problem.data_needs.assets or reading.options.series_as_columns
    backtest = validated(Backtest, asked["backtest"], "backtest")
    return kind, periods, Training.of(table, periods, backtest, tested, together)


def _check_merges(reading: Reading, problem: Problem, asked_kind: str | None) -> None:
    """Refuse to merge rows unasked while a column may name different series among them."""
    keys = reading.options.keys
    columns = reading.differing_columns
    if "duplicates" in reading.user_keys or (
        problem.pooled and (asked_kind or "period" in reading.user_keys)
    ):
        return
    if problem.pooled:
        refuse_merge(recurring(columns), keys, "pooled", "--problem distribution")
    elif not reading.records:
        refuse_merge(columns, keys, "averaged", "--set duplicates=mean (or sum, first or last)")
    elif not keys:
        refuse_merge(recurring(columns), keys, "summed", "--set duplicates=sum")
    elif names := [column.name for column in recurring(columns)]:
        reading.messages.append(
            f"Rows that differ in {listing(names)} are summed; to keep them apart, add --series."
        )


def guess_data(source: object, asked_kind: str | None, asked: Tables) -> DataGuess:
    """Read the source, and guess all that the user's tables (`asked`) leave open about the data.

    The time stamps give the split, and the values before the split give the rest.
    """
    reading, table = read_for_starter(source, asked["data"], asked_kind)
    if keys := ledger_keys(table, reading, asked_kind):
        guess = guess_data(source, asked_kind, asked | {"data": keys | asked["data"]})
        guess.reading.messages.append(ledger_message(keys))
        return guess
    kind, periods, training = _split(table, reading, asked_kind, asked)
    if again := read_again(reading, asked_kind, training.last):
        reading, table = again
        kind, periods, training = _split(table, reading, asked_kind, asked)
    profile = ValueProfile.of(table, training.tracks, reading.bars)
    kind = kind or guess_kind(table, profile, reading)
    problem = catalog.problem_class(kind, None)()
    _check_merges(reading, problem, asked_kind)
    if problem.data_needs.assets and (cash := cash_columns(profile, reading)):
        reading.add_targets(cash)
    if not problem.pooled and not problem.data_needs.assets:
        reading.data_keys |= blank_keys(table, profile, reading) | asked["data"]
    reading.data_keys |= guess_keys(table, profile, kind, problem, reading) | asked["data"]
    reading.data_keys |= (
        meaning_keys(table, profile, problem, periods.calendar, reading) | asked["data"]
    )
    defences = defence_keys(table, training.tracks, profile, problem, reading)
    reading.data_keys |= defences | asked["data"]
    regular = not problem.pooled and are_regular(table, periods.calendar, periods.merged)
    policies = _policies(profile, reading, regular)
    return DataGuess(reading, kind, replace(training, tracks=[]), policies)
