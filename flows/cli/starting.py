"""The subcommand that writes a first sweep file."""

from typing import Annotated, Any

from typer import Argument, Option

from storage.errors import InputError


def init(
    data: Annotated[str, Argument(metavar="DATA", help="A file, a glob or an address.")],
    out: Annotated[
        str, Option(metavar="FILE", help="The sweep file to write; - prints it.")
    ] = "sweep.toml",
    problem: Annotated[
        str | None,
        Option(help="regression, portfolio, newsvendor, distribution, density or regimes."),
    ] = None,
    time: Annotated[str | None, Option(help="The time column.")] = None,
    series: Annotated[str | None, Option(help="The column that names each row's series.")] = None,
    columns: Annotated[
        list[str] | None, Option("--column", help="Use this column; may be repeated.")
    ] = None,
    transform: Annotated[
        str | None, Option(help="none, log, return, log_return, diff or boxcox.")
    ] = None,
    period: Annotated[str | None, Option(help="Pool readings by this period, such as 1D.")] = None,
    keys: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="Any other key of [data], such as day_first=true."
        ),
    ] = None,
) -> None:
    """Write a commented sweep file that suits the data and runs as it is."""
    import tomllib

    from tasks.starter.write import write_starter

    given: dict[str, Any] = {
        "time": time,
        "series": series,
        "columns": columns,
        "transform": transform,
    }
    given["period"] = int(period) if period and period.isdecimal() else period
    for pair in keys or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--set {pair!r} has no value; write it as KEY=VALUE.")
        try:
            parsed = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            parsed = value
        given[key.strip().removeprefix("data.")] = parsed
    print(write_starter(data, out, problem, {k: v for k, v in given.items() if v is not None}))
