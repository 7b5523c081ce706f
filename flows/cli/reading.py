"""The subcommands that read a cube."""

from typing import Annotated, Literal

from typer import Option

from flows.cli import options as opt
from storage.errors import InputError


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
        list[str] | None, Option(metavar="KEY", help="One for each value of a series key.")
    ] = None,
    tune_by: Annotated[
        str | None, Option(metavar="KEY", help="Tune by series, panel or a series key instead.")
    ] = None,
    tests: Annotated[
        Literal["calibrated", "classical"] | None, Option(help="Use these tests instead.")
    ] = None,
) -> None:
    """Tune and compare the methods, from stored cells alone."""
    from tasks.output import as_csv, as_json, render, tell
    from tasks.prepare.dataset import label_text
    from tasks.reduce.compare import Question
    from tasks.reduce.digest import leaderboard_printouts, summary_printouts
    from tasks.reduce.results import Results
    from tasks.reduce.summary import summarise, summarise_with_quick_spa

    results = Results(
        cube,
        baseline=baseline,
        tuning_window=tuning_window,
        level=level,
        tune_by=tune_by,
        tests=tests,
    )
    results.restrict(series or ())
    origins, overall = results.span.origins, overall or bool(by)
    within = results.between(origins, first, last)
    if not within.any():
        span = " to ".join(map(label_text, origins[[0, -1]]))
        raise InputError(f"No origin of the test lies in that range; the test runs from {span}.")
    question = Question(within, spa=bool(spa) and not overall, by=tuple(dict.fromkeys(by or ())))
    found = (summarise_with_quick_spa if spa is None and not overall else summarise)(
        results, question
    )
    if style in ("json", "csv"):
        print((as_json if style == "json" else as_csv)(found.overall if overall else found.records))
        for note in found.overall_notes if overall else found.notes:
            tell(note)
    else:
        print(render((leaderboard_printouts if overall else summary_printouts)(found), style))


def report(
    cube: opt.Cube,
    out: Annotated[
        str | None, Option(metavar="FILE", help="By default report.html in the cube.")
    ] = None,
    series: opt.Series = None,
) -> None:
    """Write one HTML page, which works offline, with the verdict and its pictures."""
    from storage.cubes.root import REPORT
    from tasks.answer.frames import write_file
    from tasks.reduce.compare import Question
    from tasks.reduce.results import Results
    from tasks.reduce.summary import summarise_with_quick_spa
    from tasks.report.page import report_page

    results = Results(cube)
    results.restrict(series or ())
    page = report_page(results, summarise_with_quick_spa(results, Question())).encode()
    if out is None:
        results.location.write(REPORT, page)
    else:
        write_file(out, page)
    print(out or f"{results.location}/{REPORT}")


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
    from tasks.answer.frames import emit
    from tasks.answer.query import query, ranked
    from tasks.answer.selection import Selection
    from tasks.reduce.results import Results

    results, selection = (
        Results(cube),
        Selection(methods or (), series or (), where or (), first, last, everything),
    )
    rank = rank or top is not None
    if weights:
        from tasks.answer.weights import decision_weights

        if reduce or over or rank or variable != "cost":
            raise InputError("--weights lists one decision's; to reduce, use --variable weights.")
        frame = decision_weights(results, selection)
    else:
        frame = query(
            results, selection, variable, reduce or ("mean" if rank or over else None), over or ()
        )
    emit(ranked(frame, variable, top) if rank else frame, style, out)


def forecast(
    cube: opt.Cube,
    methods: opt.Methods = None,
    series: opt.Series = None,
    quantiles: Annotated[
        list[float] | None,
        Option("--quantile", help="May be repeated; by default 0.05, 0.25, 0.5, 0.75, 0.95."),
    ] = None,
    style: opt.Rows = None,
    out: opt.File = None,
) -> None:
    """The next period's decision or quantiles, from the currently tuned settings."""
    from tasks.answer.forecast import forecast
    from tasks.answer.frames import emit
    from tasks.reduce.results import Results

    levels = quantiles or [0.05, 0.25, 0.5, 0.75, 0.95]
    frame, notes = forecast(Results(cube), series or (), methods or (), levels)
    emit(frame, style, out, notes)
