"""SQL and the explorer on the cube of M5's shape. WPFSWEEP_CUBE names one that is made already."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from benchmarks.catalogue import DAYS, SERIES, write_catalogue
from benchmarks.commands import WPFSWEEP, measure, run
from benchmarks.harness import Row, check_equal, show, timed
from benchmarks.scale import write_one_step
from flows import read_query, read_sql


def _sql(cube: Path, series: str) -> Iterator[Row]:
    query = f"select size, avg(cost) from methods.windowing where series = '{series}'"
    query += " group by 1 order by 1"
    selection = {"method": "windowing", "series": series, "reduce": "mean"}
    check_equal(read_sql(cube, query).iloc[:, 1], read_query(cube, **selection).cost, 1e-9)
    whole = min(measure(WPFSWEEP, "sql", cube, query).seconds for _ in range(3))
    inside = timed(lambda: read_sql(cube, query), 3)[0]
    fixed = measure(WPFSWEEP, "query", cube, *(f"--{k}={v}" for k, v in selection.items())).seconds
    detail = f"{show(inside)} from Python; `query` takes {show(fixed)}"
    yield Row("sql for one series: seconds, with start-up", whole, 2, detail, True)
    usage = measure(
        WPFSWEEP, "sql", cube, "select size, avg(cost) from methods.windowing group by 1"
    )
    yield Row(
        "sql over all cells of a method: GB", usage.peak_bytes / 1e9, 1, show(usage.seconds), True
    )


def _explorer(cube: Path, series: str, origin: str) -> Iterator[Row]:
    one = {"series": series, "method": "windowing"}
    views = {"": {}, "method": {"method": "windowing"}, "list": {"search": "12"}, "series": one}
    views |= {"origin": one | {"origin": origin}, "reasons": {"series": series}}
    opener = build_opener(ProxyHandler({}))
    with subprocess.Popen(
        [WPFSWEEP, "explore", cube, "--port", "0"], stdout=subprocess.PIPE
    ) as server:
        try:
            address = server.stdout.readline().decode().strip()
            for path, fields in views.items():
                url = f"{address}{path}?{urlencode(fields)}"
                seconds = timed(lambda url=url: opener.open(url).read())[0]
                yield Row(
                    f"The explorer's view /{path}: seconds, the first time", seconds, 2, "", True
                )
        finally:
            server.terminate()


def catalogue() -> Iterator[Row]:
    """The cube is that of `scale.catalogue`: 15 settings at over 400 origins of each series."""
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(os.environ.get("WPFSWEEP_CUBE") or Path(folder, "cube"))
        if not cube.exists():
            data = write_catalogue(Path(folder, "sales.csv"), False, SERIES, DAYS)
            run(
                write_one_step(Path(folder, "sweep.toml"), data, DAYS),
                cube,
                "--direct",
                "--workers",
                1,
            )
        series = read_sql(cube, "select max(series) from summary").iloc[0, 0]
        yield from _sql(cube, series)
        yield from _explorer(cube, series, str(DAYS - 10))


CASES = [catalogue]
