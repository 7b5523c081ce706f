"""The guard's rules for the stock file. Each returns a sentence, or "" if all is well."""

import numpy as np

from tasks.prepare.dataset import Dataset
from tasks.prepare.marks import period_spans
from tasks.prepare.named_series import label_text
from tasks.prepare.stock import Stock, StockFile

FEWEST_SOLD_OUT = 3  # fewer items may well sell out in one night
STALE_DAYS = 7  # a count that is older than the sales by more than this stops the run


def is_emptied(stock: StockFile, earlier: Stock) -> str:
    """Return an alarm if nothing is on hand, though several items were in stock at the last run."""
    in_stock = sum(counts[0] > 0 for counts in earlier.values())
    if in_stock < FEWEST_SOLD_OUT or any(counts[0] for counts in stock.counts.values()):
        return ""
    return (
        f"Every count in {stock.name} is 0, and at the last run {in_stock:,} items were in stock."
    )


def has_not_moved(stock: StockFile, earlier: Stock) -> str:
    """Return a warning if the counts are the last run's. Call it when there are new sales."""
    if stock.counts != earlier or not any(map(any, earlier.values())):
        return ""
    return (
        f"Warning: there are new sales, but the counts in {stock.name} have not changed since the "
        "last run. If the file is stale, so are the orders; export it again."
    )


def is_of_another_day(stock: StockFile, dataset: Dataset) -> tuple[str, str]:
    """Return an alarm if the count is dated long before the sales end, and a warning if a little.

    A count is up to date if it is of the last period's last day, or of early in the next period.
    """
    last = dataset.periods[-1:]
    if np.isnat(stock.counted) or last.dtype.kind != "M":
        return "", ""
    calendar, day = dataset.panel[0].series.periods.calendar, np.timedelta64(1, "D")
    labels = calendar.after(last.repeat(2), np.arange(2))
    (_, next_start), (end, next_end) = period_spans(labels, calendar)
    latest = next_start + max((next_end - next_start) / 4, 2 * day)
    dated = f"{stock.name} is dated {label_text(stock.counted)}"
    last_day = label_text((end - np.timedelta64(1, "us")).astype("datetime64[D]"))
    if stock.counted < end - (STALE_DAYS + 1) * day:
        return f"{dated}, and the sales run to {last_day}.", ""
    if not end - day <= stock.counted < latest:
        return "", f"Warning: {dated}, and the sales run to {last_day}; export both on one day."
    return "", ""
