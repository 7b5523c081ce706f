"""The bias of the recommended mean on the bakery's promotions and holidays, a week ahead."""

import tempfile
from collections.abc import Iterator

import numpy as np
import pandas as pd

import flows
from benchmarks.harness import Row, data_file
from tasks.reduce.past_errors import past_errors
from tasks.reduce.results import Results

PROMOTION, HOLIDAY = "promotion_currentweek", "is_holiday"


def _blends_errors(cube: str) -> pd.DataFrame:
    """Return each sale in the test, less each mean that the blend gave for it."""
    results, parts = Results(cube), []
    for portion in results.portions():
        errors = past_errors(results, results.sweep.method("blend"), portion).errors
        place, origin, step = np.nonzero(~np.isnan(errors))
        keys = np.array([results.item(row).name.split("/") for row in portion.rows], int)
        part = pd.DataFrame(keys[place], columns=["store", "product"])
        dates = results.latest_origins[origin] + (step + 1) * np.timedelta64(1, "D")
        parts.append(part.assign(date=dates, error=errors[place, origin, step]))
    return pd.concat(parts)


def bakery() -> Iterator[Row]:
    rows = pd.read_csv(data_file("bakery.csv.gz"), parse_dates=["date"])
    flags = [PROMOTION, HOLIDAY, "is_holiday_next2days", "is_schoolholiday"]
    rows = rows[["date", "store", "product", *flags, "demand"]]
    with tempfile.TemporaryDirectory() as cube:
        sweep = flows.starter_sweep(
            rows, horizon=7, covariates=flags, keys={"output.report": False, "problem.sums": [7]}
        )
        flows.run_sweep(sweep, cube, direct=True, workers=1)
        made = _blends_errors(cube)
        lifts = [flows.read_forecast(cube, what_if={PROMOTION: value}) for value in (0, 1)]
    tested = made.astype({"date": rows.date.dtype}).merge(rows)
    days = {"ordinary days": tested[[PROMOTION, HOLIDAY]].sum(axis=1) == 0}
    days |= {"holidays": tested[HOLIDAY] > 0, "promotions": tested[PROMOTION] > 0}
    for product in np.unique(tested["product"][days["promotions"]]):
        days[f"promotions of {product}"] = days["promotions"] & (tested["product"] == product)
    for name, mask in days.items():
        bias = 100 * (-tested.error[mask].sum() / tested.demand[mask].sum())
        yield Row(f"Bakery: bias on {name}, %", bias, None, f"{mask.sum():,} forecasts")
    without, promoted = (part.groupby("product")["mean"].sum() for part in lifts)
    for product, own in rows.groupby("product"):
        daily = own.groupby("date").agg({"demand": "sum", PROMOTION: "mean"})
        is_on = daily[PROMOTION] > 0.5
        if is_on.any():
            usual = daily.demand.where(~is_on).rolling(57, center=True, min_periods=1).mean()
            plain = daily.demand[is_on].mean() / daily.demand[~is_on].mean()
            nearby = daily.demand[is_on].sum() / usual[is_on].sum()
            detail = (
                f"sales: {plain - 1:.0%} over all other days, {nearby - 1:.0%} over those nearby"
            )
            lift = 100 * (promoted[str(product)] / without[str(product)] - 1)
            yield Row(f"Bakery: a promotion lifts {product}'s mean by, %", lift, None, detail)


CASES = [bakery]
