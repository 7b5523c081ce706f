"""The subcommand that gives the coming periods' answers."""

from typing import Annotated

from typer import Option

from flows.cli import options as opt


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
