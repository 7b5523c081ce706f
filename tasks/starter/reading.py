"""A user's files once they are read, with the guesses that are made of them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from storage.errors import listing
from storage.tables.records import Table
from storage.tables.sheet import Ledger, Sheet
from storage.tables.table import table_of
from tasks.starter.files import path_names
from tasks.starter.roles import Roles
from tasks.starter.survey import MOST_ROWS, Column
from tasks.sweep.sections import FileData
from tasks.sweep.validation import validated


@dataclass
class Reading:
    """Files that have been read once, and one way to understand them.

    Attributes:
        sheets: One sheet for each file.
        first_ledger: What was noted while the files were read, before any column had a role.
        user_keys: The keys of [data] that the user gave.
        data_keys: The keys of [data] so far: the user's, and those that were guessed.
        offered: Flags that are covariates if they are known in advance, which the user must say.
        messages: What to tell the user about the guesses.
        records: The rows are sales or orders, several to a period.
        bars: The targets are the closes of price bars.
        roles: The targets, and the reasons why other columns are left out.
        numeric_names: The names of the numeric columns, in the file's order.
        differing_columns: The columns that differ among rows with the same series and time.
        constants: The value of each numeric column that never changes, and is not a target.
    """

    sheets: list[Sheet]
    first_ledger: Ledger
    user_keys: dict[str, Any]
    data_keys: dict[str, Any]
    offered: list[str] = field(default_factory=list)
    messages: list[str] = field(default_factory=list)
    records: bool = False
    bars: bool = False
    roles: Roles = field(default_factory=lambda: Roles([]))
    numeric_names: list[str] = field(default_factory=list)
    differing_columns: list[Column] = field(default_factory=list)
    constants: dict[str, float] = field(default_factory=dict)

    @cached_property
    def path_columns(self) -> list[str]:
        """Return the names of the columns that the files' paths give."""
        return path_names(self.sheets)

    @property
    def options(self) -> FileData:
        """Return the present `data_keys`, validated."""
        return validated(FileData, self.data_keys, "data")

    def table(self) -> tuple[Table, Ledger]:
        """Return the table that the present `data_keys` give, with its ledger."""
        ledger = self.first_ledger.copy()
        return table_of(self.sheets, self.options, ledger), ledger

    def add_targets(self, names: list[str]) -> None:
        """Make targets of columns that were left out."""
        targets = {*self.data_keys["columns"], *names}
        self.data_keys["columns"] = [name for name in self.numeric_names if name in targets]
        self.offered = [name for name in self.offered if name not in targets]

    def role_lines(self) -> list[str]:
        """Return what to say of the columns that are neither targets nor covariates."""
        lines = self.roles.lines(
            [*self.data_keys.get("covariates", []), *self.data_keys.get("columns", [])]
        )
        if self.offered:
            lines.append(
                f"Flags that can be covariates, if they are known in advance: "
                f"{listing(self.offered)}; add each with --covariate."
            )
        return lines


def repeated_time_share(table: Table) -> float:
    """Return the share of rows whose series has an earlier row at the same time.

    Of a long table, only about MOST_ROWS of the earliest rows are counted.
    """
    spaced = np.sort(table.times[:: len(table.times) // 10_000 + 1])
    share = MOST_ROWS / len(table.times)
    last = table.times.max() if share >= 1 else spaced[int(share * len(spaced))]
    early_rows = np.flatnonzero(table.times <= last)
    times, codes = table.times[early_rows], table.series[early_rows]
    order = np.lexsort((times, codes))
    return float(
        ((np.diff(codes[order]) == 0) & (times[order][1:] == times[order][:-1])).sum()
        / len(early_rows)
    )
