"""The subcommands that read a cube."""

from typing import Annotated, Any, Literal

from typer import Option

from flows.cli import options as opt


def _print_live(frame: Any, style: str) -> None:
    """Print what each publication really cost, beside what its backtest promised."""
    from tasks.answer.frames import as_records, emit
    from tasks.output import Printout, render

    notes = [frame.attrs["verdict"], *frame.attrs["notes"]]
    if style in ("json", "csv"):
        emit(frame, style, None, notes)
        return
    header = ["Publication", "Last period", "Method", "Series", "Live cost", "Promised"]
    header += ["Fill rate", "Promised", "Stock", "Promised"] if "fill_rate" in frame else []
    rows = [list(record.values()) for record in as_records(frame)]
    if rows:
        rows.append(["mean", None, None, None, *frame.iloc[:, 4:].mean().tolist()])
    print(render([Printout(header, rows, notes=notes)], style))


def _print_totals(frame: Any, style: str) -> None:
    """Print the figures of each total in the backtest."""
    from tasks.answer.frames import emit, printout_of
    from tasks.output import render

    if style in ("json", "csv"):
        emit(frame, style, None, frame.attrs["notes"])
    else:
        print(render([printout_of(frame, "", frame.attrs["notes"], len(frame))], style))


def summary(
    cube: opt.Cube,
    style: Annotated[
        Literal["table", "json", "csv", "markdown", "latex"],
        Option("--format", help="How to print it."),
    ] = "table",
    baseline: Annotated[str | None, Option(help="Compare with this method instead.")] = None,
    tuning_window: Annotated[int | None, Option(help="Tune on this many costs instead.")] = None,
    level: Annotated[float | None, Option(help="The level of the MCS, such as 0.95.")] = None,
    first: opt.First = None,
    last: opt.Last = None,
    series: opt.Series = None,
    spa: Annotated[
        bool | None, Option(help="Test the whole grid; by default if that is quick.")
    ] = None,
    overall: Annotated[bool, Option("--overall", help="A leaderboard over all series.")] = False,
    by: Annotated[
        list[str] | None,
        Option(metavar="KEY", help="One for each value of a series or varied key."),
    ] = None,
    tune_by: Annotated[
        str | None, Option(metavar="KEY", help="Tune by series, panel or a series key instead.")
    ] = None,
    tests: Annotated[
        Literal["calibrated", "classical"] | None, Option(help="Use these tests instead.")
    ] = None,
    by_horizon: Annotated[
        bool | None,
        Option(
            "--by-horizon/--averaged",
            help="Rows for each horizon, as JSON and CSV have; or their average, as tables have.",
        ),
    ] = None,
    live: Annotated[
        bool, Option("--live", help="What the publications really cost, and what was promised.")
    ] = False,
    total: Annotated[
        str | None, Option(metavar="LEVEL", help="The bias, RMSE and coverage of a level's totals.")
    ] = None,
) -> None:
    """Tune and compare the methods, from stored cells alone."""
    if live or total is not None:
        from flows.reading import read_summary
        from storage.errors import InputError

        if by_horizon:
            raise InputError("--live and --total have no rows by horizon; leave out --by-horizon.")
        frame = read_summary(
            cube,
            baseline=baseline,
            tuning_window=tuning_window,
            level=level,
            first=first,
            last=last,
            series=series,
            spa=spa,
            overall=overall,
            by=by,
            tune_by=tune_by,
            tests=tests,
            live=live,
            total=total,
        )
        (_print_live if live else _print_totals)(frame, style)
        return
    from flows.summaries import Question
    from tasks.output import as_csv, as_json, render, tell

    keys = {"baseline": baseline, "tuning_window": tuning_window, "level": level}
    keys |= {"tune_by": tune_by, "tests": tests}
    for_programs = style in ("json", "csv")
    by_horizon = for_programs if by_horizon is None else by_horizon
    question = Question(
        series or [], first, last, spa, overall or bool(by), by or [], by_horizon, keys
    )
    answer = question.ask(cube)
    if for_programs:
        rows, notes = question.rows(answer)
        print(as_json(rows) if style == "json" else as_csv(rows))
        for note in notes:
            tell(note)
    else:
        print(render(question.printouts(answer), style))


def report(
    cube: opt.Cube,
    out: Annotated[
        str | None, Option(metavar="FILE", help="By default report.html in the cube.")
    ] = None,
    series: opt.Series = None,
) -> None:
    """Write one HTML page, which works offline, with the verdict and its pictures."""
    from flows.campaigns.reading import points_of
    from flows.summaries import Question
    from storage.cubes.address import location_of
    from storage.cubes.root import REPORT
    from storage.cubes.steady import read_steadily
    from tasks.answer.frames import write_file
    from tasks.answer.summary import requested_summary
    from tasks.publish.inputs import check_output
    from tasks.reduce.results import Results
    from tasks.report.campaign import campaign_page
    from tasks.report.page import report_page

    def draw() -> bytes:
        results = Results(cube)
        return report_page(results, requested_summary(results, series or ())).encode()

    check_output(out, cube)
    location = location_of(cube)
    if points_of(cube) is None:
        page = read_steadily(cube, draw)
    else:
        points: Any = Question(series or [], overall=True).ask(cube)
        page = campaign_page(location.url.rpartition("/")[2], points).encode()
    if out is None:
        location.write(REPORT, page)
    else:
        write_file(out, page)
    print(out or f"{location}/{REPORT}")


def query(
    cube: opt.Cube,
    methods: opt.Methods = None,
    series: opt.Series = None,
    where: Annotated[
        list[str] | None, Option(metavar="KEY=VALUES", help="Such as penalty=10,20 or size=12:48.")
    ] = None,
    first: opt.First = None,
    last: opt.Last = None,
    variable: Annotated[str, Option(help="What to read, such as decision or gap.")] = "cost",
    reduce: Annotated[
        Literal["mean", "median", "sum", "min", "max", "std"] | None,
        Option(help="Reduce over the origins, or over --over."),
    ] = None,
    over: Annotated[list[str] | None, Option(metavar="DIMENSION", help="May be repeated.")] = None,
    rank: Annotated[bool, Option("--rank", help="Lowest first, by default by the mean.")] = False,
    top: Annotated[int | None, Option(min=1, help="Rank, and keep this many per series.")] = None,
    weights: Annotated[
        bool, Option("--weights", help="The weights behind the last selected decision.")
    ] = False,
    everything: Annotated[
        bool, Option("--all", help="Also the cells that only earlier sweeps asked for.")
    ] = False,
    style: opt.Rows = None,
    out: opt.File = None,
) -> None:
    """Select, reduce and rank stored cells, or print the weights behind a decision."""
    from flows.reading import read_query
    from tasks.answer.frames import emit
    from tasks.publish.inputs import check_output

    check_output(out, cube)
    frame = read_query(
        cube,
        method=methods,
        series=series,
        where=where,
        first=first,
        last=last,
        variable=variable,
        reduce=reduce,
        over=over,
        rank=rank,
        top=top,
        weights=weights,
        all=everything,
    )
    emit(frame, style, out, frame.attrs.pop("notes", ()))


def forecast(
    cube: opt.Cube,
    methods: opt.Methods = None,
    series: opt.Series = None,
    quantiles: Annotated[
        list[float] | None,
        Option(
            "--quantile",
            help="A level of a distribution, or one of problem.levels; may be repeated.",
        ),
    ] = None,
    recommended: Annotated[
        bool,
        Option(
            "--recommended",
            help="Only the recommendation: a row per series and period, with your key columns.",
        ),
    ] = False,
    as_of: Annotated[
        str | None,
        Option(metavar="DATE", help="What was published when this was the last period known."),
    ] = None,
    publication: Annotated[
        int | None, Option(metavar="N", help="The publication with this number; see `status`.")
    ] = None,
    total: Annotated[
        str | None, Option(metavar="LEVEL", help="The totals at this level of data.totals.")
    ] = None,
    length: Annotated[
        str | None,
        Option(
            "--sum", metavar="N", help="The sums over this entry of problem.sums, or week or month."
        ),
    ] = None,
    explain: Annotated[
        bool, Option("--explain", help="The parts that each order or forecast adds up from.")
    ] = False,
    what_if: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Suppose another service_level, on_hand, due_N or covariate, as "
            "promo=1@2024-03-01..2024-03-07; may be repeated.",
        ),
    ] = None,
    changes: Annotated[
        bool, Option("--changes", help="The moves since the publication before, with their causes.")
    ] = False,
    style: opt.Rows = None,
    out: opt.File = None,
) -> None:
    """The coming periods' forecasts or decisions, dated and in the data's own units."""
    from storage.cubes.address import location_of
    from storage.cubes.campaign import read_points
    from tasks.answer.frames import emit
    from tasks.publish.inputs import check_output
    from tasks.publish.records import published_rows

    check_output(out, cube)
    is_fresh = bool(methods or quantiles)
    frame = None
    is_plain = total is None and length is None and not (explain or what_if or changes)
    if is_plain and read_points(location_of(cube)) is None:
        frame = published_rows(cube, series or (), recommended, is_fresh, as_of, publication)
    if frame is None:  # only now are the models imported, which takes a while
        from flows.reading import read_forecast

        frame = read_forecast(
            cube,
            method=methods,
            series=series,
            quantile=quantiles,
            recommended=recommended,
            as_of=as_of,
            publication=publication,
            total=total,
            sum=length,
            explain=explain,
            what_if=what_if,
            changes=changes,
        )
    emit(frame, style, out, frame.attrs.pop("notes"))
