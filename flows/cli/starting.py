"""The subcommand that writes a first sweep file."""

from typing import Annotated, Any

from typer import Argument, Option

from storage.errors import InputError
from wpfmodels.registry import PROBLEMS

# The values of these keys are names, so they stay text even if they look like numbers.
TEXT_KEYS = ("time", "series", "columns", "covariates", "truth", "sheet", "encoding", "totals")


def init(
    data: Annotated[str, Argument(metavar="DATA", help="A file, a glob or an address.")],
    out: Annotated[
        str, Option(metavar="FILE", help="The sweep file to write; - prints it.")
    ] = "sweep.toml",
    problem: Annotated[
        str | None,
        Option(help=f"One of {', '.join(PROBLEMS)}."),
    ] = None,
    horizon: Annotated[
        int | None, Option(metavar="N", help="Forecast each of the next N periods.")
    ] = None,
    time: Annotated[
        list[str] | None, Option(help="The time column; repeat it for a year, a month and so on.")
    ] = None,
    series: Annotated[
        list[str] | None, Option(help="A column that names each row's series; may be repeated.")
    ] = None,
    columns: Annotated[
        list[str] | None, Option("--column", help="Use this column; may be repeated.")
    ] = None,
    covariates: Annotated[
        list[str] | None,
        Option("--covariate", help="A column that is known in advance; may be repeated."),
    ] = None,
    frequency: Annotated[
        str | None, Option(help="The length of a period, such as 1D, 1B, 1W or 1M.")
    ] = None,
    transform: Annotated[
        str | None, Option(help="none, log, return, log_return, diff or boxcox.")
    ] = None,
    period: Annotated[str | None, Option(help="Pool readings by this period, such as 1D.")] = None,
    keys: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Any other key, such as day_first=true or backtest.train=100.",
        ),
    ] = None,
    pretrained: Annotated[
        bool, Option("--pretrained", help="Add Chronos-2, which needs the extra of that name.")
    ] = False,
) -> None:
    """Write a commented sweep file that suits the data and runs as it is."""
    import tomllib

    from tasks.starter.write import horizon_keys, write_starter

    options: dict[str, Any] = {
        "time": time[0] if time and len(time) == 1 else time,
        "series": series[0] if series and len(series) == 1 else series,
        "columns": columns,
        "covariates": covariates,
        "transform": transform,
        **horizon_keys(horizon),
    }
    for key, length in (("period", period), ("frequency", frequency)):
        options[key] = int(length) if length and length.isdecimal() else length
    for pair in keys or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--set {pair!r} has no value; write it as KEY=VALUE.")
        try:
            parsed = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            parsed = value
        key = key.strip().removeprefix("data.")
        options[key] = value if key in TEXT_KEYS and type(parsed) in (int, float) else parsed
    given = {key: value for key, value in options.items() if value is not None}
    print(write_starter(data, out, problem, given, pretrained))
