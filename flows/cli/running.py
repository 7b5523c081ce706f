"""The subcommands that compute cells."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from flows.cli import options as opt
from flows.process.signals import allow_slow_stop, check_stop
from storage.errors import InputError

if TYPE_CHECKING:
    from flows.stages.base import StagedRun


def _run_and_print(sweep_run: "StagedRun", dry_run: bool = False, show: bool = True) -> None:
    """Run the sweep, print the comparison, and exit with 1 if cells failed.

    A dry run prints only its estimate. Without `show`, the comparison is printed only on failure.
    """
    from flows.api import execute
    from tasks.output import render

    if dry_run:
        sweep_run.prepare()
        print(render([sweep_run.price()]))
        return
    execute(sweep_run)
    check_stop()
    if show or sweep_run.result.failed:
        print(render(sweep_run.result.printouts), flush=True)
    if sweep_run.result.failed:
        raise typer.Exit(1)


def run(
    sweep: opt.SweepFile,
    out: opt.Out,
    data: opt.Data = None,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    direct: opt.Direct = False,
    dry_run: opt.DryRun = False,
    start_over: opt.StartOver = False,
    accept_change: Annotated[
        bool, Option("--accept-change", help="Take the data as it is, whatever the guard sees.")
    ] = False,
    deliver: Annotated[
        bool, Option("--deliver", help="Replace output.forecast, even if it is another cube's.")
    ] = False,
) -> None:
    """Compute what the cube lacks, then print the comparison."""
    from flows.campaigns.campaign import run_of

    sweep_run = run_of(
        sweep, out, data, workers, scheduler, start_over, direct, accept_change, deliver
    )
    _run_and_print(sweep_run, dry_run)


def reproduce(
    studies: Annotated[
        list[str] | None,
        Argument(metavar="STUDY...", help="One, several or all. Leave it out to list them."),
    ] = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="One study's cube, or a folder for several cubes.")
    ] = None,
    data: opt.Data = None,
    quick: Annotated[bool, Option("--quick", help="A small version, for a first look.")] = False,
    show: Annotated[bool, Option("--show", help="Print the study's sweep file and stop.")] = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    direct: opt.Direct = False,
    dry_run: opt.DryRun = False,
    start_over: opt.StartOver = False,
) -> None:
    """Run published studies, and put our figures beside theirs, in print and on a page."""
    from flows.studies.catalog import STUDIES, find_study
    from tasks.output import Printout, render, tell

    if not studies:
        rows = [[name, entry.about] for name, entry in STUDIES.items()]
        print(render([Printout(["Study", "What it is"], rows)]))
        return
    names = list(STUDIES) if "all" in studies else list(dict.fromkeys(studies))
    chosen = [find_study(name) for name in names]
    if show:
        print("\n".join(study.text() for study in chosen), end="")
        return
    if out is None:
        raise InputError(f"--out is missing; name a folder, as in --out {studies[0]}.zarr.")
    from flows.stages.run import Run
    from flows.studies.finished import Finished
    from flows.studies.page import PAGE, Section, reproductions_page
    from flows.studies.several import Reproduction
    from storage.cubes.root import REPORT

    if len(names) > 1:
        several = Reproduction(names, out, data, workers, scheduler, start_over, direct)
        several.quick = quick
        _run_and_print(several, dry_run)
        return
    source, caveats = chosen[0].source(data, quick)
    sweep_run = Run(chosen[0].tables(quick), out, source, workers, scheduler, start_over, direct)
    _run_and_print(sweep_run, dry_run, show=False)
    if not dry_run:
        finished = Finished(sweep_run.results, sweep_run.summary)
        section = Section.of(names[0], finished, caveats, REPORT)
        sweep_run.location.write(PAGE, reproductions_page([section], quick).encode())
        tell(f"The paper's figures beside ours: {sweep_run.location}/{PAGE}")
        section.tables[-1].notes += caveats
        print(render(section.tables))


def demo(
    out: Annotated[
        str, Option(metavar="DIR", help="The folder for its data and cubes.")
    ] = "wpfsweep-demo",
    workers: opt.Workers = None,
    direct: opt.Direct = False,
) -> None:
    """Run small sweeps on real data that ships with arch. It needs no network."""
    from flows.orchestration.server import prefect_api
    from flows.stages.run import Run
    from flows.studies.demo import write_demo

    parts = write_demo(out)
    with ExitStack() as stack:
        if not direct:  # one server serves all the parts
            connect = stack.enter_context(prefect_api())
            connect()
        for title, sweep, cube in parts:
            print(f"\n== {title} ==\n$ wpfsweep run {sweep} --out {cube}\n", flush=True)
            _run_and_print(Run(sweep, cube, workers=workers, in_process=direct))


def serve(
    sweep: opt.SweepFile,
    out: opt.Out,
    cron: Annotated[str, Option(help='When to run, such as "0 2 * * *".')],
    timezone: Annotated[
        str, Option(help="The schedule's time zone, such as Europe/London.")
    ] = "UTC",
    name: Annotated[
        str | None, Option(help="The deployment's name; by default the cube's.")
    ] = None,
    data: opt.Data = None,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
) -> None:
    """Run a sweep on a schedule until stopped. Runs never overlap."""
    from flows.campaigns.campaign import run_of
    from flows.orchestration.serve import serve_sweep

    allow_slow_stop()
    serve_sweep(run_of(sweep, out, data, workers, scheduler), cron, timezone, name)
