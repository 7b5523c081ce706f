"""What a campaign costs, beside one of its points and beside its points' own work."""

import json
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

import flows
from benchmarks import commands
from benchmarks.harness import Row, timed, within

CORES = 2
WPF_SWEEP = f"""
data = {{ generator = "multimodal", replications = 2, periods = 700 }}
problem.kind = "newsvendor"
backtest = {{ warm_up = 400, train = 500, tuning_window = 50 }}
output.weights = false
[methods.saa]
model = "saa"
{commands.WPF}"""
SMALL_SWEEP = WPF_SWEEP.replace("replications = 2, periods = 700", "periods = 440").replace(
    "500", "420"
)


def cost_ratios() -> Iterator[Row]:
    """From the command's start to its end, on two workers."""
    with tempfile.TemporaryDirectory() as name:
        one, five = Path(name, "one.toml"), Path(name, "five.toml")
        one.write_text(WPF_SWEEP)
        five.write_text(f'{WPF_SWEEP}[vary]\n"problem.underage" = [1, 2, 4, 9, 19]\n')
        for title, flags in (("", ()), (", --direct", ("--direct",))):
            alone, together = (
                commands.run(path, Path(f"{path}{title}.zarr"), "--workers", CORES, *flags).seconds
                for path in (one, five)
            )
            yield within(f"Five cost ratios of a WPF sweep, over one{title}", together, alone, 1.5)


def small_points() -> Iterator[Row]:
    """Fifty points on two workers, against their cells' seconds shared between two cores."""
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "fifty.toml")
        path.write_text(f'{SMALL_SWEEP}[vary]\n"data.seed" = {list(range(50))}\n')
        tables = tomllib.loads(SMALL_SWEEP) | {"output": {"weights": False, "report": False}}
        options = {"direct": True, "workers": 1, "start_over": True}
        lone = timed(lambda: flows.run_sweep(tables, Path(name, "lone"), **options), 3)[0]
        for title, flags in (("", ()), (", --direct", ("--direct",))):
            store = Path(name, f"store{title}")
            seconds = commands.run(path, store, "--workers", CORES, *flags).seconds
            usage = json.loads((store / "_run/last-run.json").read_text())["usage"]
            blocks = sum(method["seconds"] for method in usage["methods"].values()) / CORES
            yield within(f"Fifty small points, over their blocks{title}", seconds, blocks, 1.5)
            case = f"Fifty small points, over fifty warm runs{title}"
            yield within(case, seconds, 50 * lone / CORES, 1.5)


CASES = [cost_ratios, small_points]
