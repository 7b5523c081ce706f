"""The subcommands that compare the methods."""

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


def _draw_leads(cube: str, answer: Any, path: str) -> None:
    """Write the picture of each method's lead over time."""
    from storage.errors import InputError
    from tasks.answer.frames import write_file
    from tasks.publish.inputs import check_output
    from tasks.report.canvas import drawing, image_of
    from tasks.report.lead import lead_over_time

    check_output(path, cube)
    with drawing():
        pictures = list(lead_over_time(answer)) if hasattr(answer, "occasions") else []
    if not pictures:
        raise InputError(
            "--picture needs one cube, two methods, and a test that is long enough for "
            "--over-time; leave it out, and --by too."
        )
    write_file(path, image_of(pictures[0], path))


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
    over_time: Annotated[
        bool, Option("--over-time", help="Test whether each lead on the baseline changes.")
    ] = False,
    given: Annotated[
        str | None,
        Option(metavar="CONDITION", help="For --over-time: losses, regime or a covariate."),
    ] = None,
    picture: opt.Picture = None,
) -> None:
    """Tune and compare the methods, from stored cells alone."""
    given = given or ("losses" if over_time or picture else None)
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
            given=given,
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
        series or [], first, last, spa, overall or bool(by), by or [], by_horizon, keys, given
    )
    answer = question.ask(cube)
    if picture is not None:
        _draw_leads(cube, answer, picture)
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
