"""The commands that run and check a scenario."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import ibmcarp
from ibmcarp import defaults
from ibmcarp.cli import arguments as arg
from ibmcarp.cli.terminal import STOPPED, conclude, plain_errors


def run(
    scenario: arg.Source,
    out: arg.Out,
    replicates: arg.Replicates = defaults.REPLICATES,
    seed: arg.Seed = None,
    threads: arg.Threads = None,
    settings: arg.Settings = None,
    histories: Annotated[
        bool, Option("--histories", help="Also write each fish's history and pedigree.")
    ] = False,
    history_replicates: Annotated[
        str | None, Option(metavar="LIST", help="Record just these replicates, such as 0-9.")
    ] = None,
    history_years: Annotated[
        str | None, Option(metavar="LIST", help="Record just these censuses, such as 0,50-70.")
    ] = None,
    history_seasons: Annotated[
        bool, Option("--history-seasons", help="Record each season's end as well.")
    ] = False,
    accounts: Annotated[
        bool, Option("--accounts", help="Count births, deaths, moves, ages and sizes.")
    ] = False,
    size_classes: Annotated[
        str | None, Option(metavar="LIST", help="The lengths between size classes.")
    ] = None,
    genotypes: Annotated[
        bool, Option("--genotypes", help="Also write each recorded fish's genes.")
    ] = False,
    allele_years: Annotated[
        str | None, Option(metavar="LIST", help="Write allele frequencies at these censuses.")
    ] = None,
    resume: arg.Resume = False,
    scheduler: arg.Scheduler = None,
    shared_disk: Annotated[
        bool, Option("--shared-disk", help="The cluster's workers can write to DIR.")
    ] = False,
    max_fish: arg.MaxFish = defaults.MAX_FISH,
    force: arg.Force = False,
    quiet: arg.Quiet = False,
) -> None:
    """Simulate the individuals, and project the IPM on the same environments."""
    with plain_errors():
        loaded = arg.scenario_of(scenario, settings, max_fish)
        result = ibmcarp.simulate(
            loaded,
            replicates=replicates,
            seed=seed,
            threads=threads,
            out=out,
            force=force,
            histories=histories,
            history_replicates=arg.numbers("--history-replicates", history_replicates),
            history_years=arg.numbers("--history-years", history_years),
            history_seasons=history_seasons,
            accounts=accounts,
            size_classes=arg.lengths("--size-classes", size_classes),
            genotypes=genotypes,
            allele_years=arg.numbers("--allele-years", allele_years),
            resume=resume,
            scheduler=scheduler,
            shared_disk=shared_disk,
            max_fish=max_fish,
            progress=not quiet,
        )
        conclude(result, out)


def project(
    scenario: arg.Source, out: arg.Out, settings: arg.Settings = None, force: arg.Force = False
) -> None:
    """Project the IPM alone, with the environment at its mean."""
    with plain_errors():
        loaded = arg.scenario_of(scenario, settings)
        from ibmcarp.questions import simulation

        conclude(simulation.project(loaded, out=out, force=force), out)


def check(
    scenario: arg.Source,
    out: arg.MaybeOut = None,
    seed: arg.Seed = None,
    against: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also test another program's year, node, group and count."),
    ] = None,
    kernel: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Also test another program's matrix. Several are summed."),
    ] = None,
    tolerance: Annotated[
        float, Option(metavar="SHARE", help="The numerical error allowed in any count.")
    ] = defaults.TOLERANCE,
    effort: Annotated[float, Option(metavar="X", help="Do this many times the work.")] = 1.0,
    columns: arg.Columns = None,
    where: arg.Where = None,
    threads: arg.Threads = None,
    settings: arg.Settings = None,
    force: arg.Force = False,
    quiet: arg.Quiet = False,
) -> None:
    """Test whether a scenario's IPM can be trusted, against the individuals."""
    with plain_errors():
        loaded = arg.scenario_of(scenario, settings)
        result = ibmcarp.check(
            loaded,
            seed=seed,
            threads=threads,
            out=out,
            force=force,
            against=against,
            kernel=kernel or None,
            tolerance=tolerance,
            effort=effort,
            columns=arg.one_each("--column", columns),
            where=arg.selection(where),
            progress=not quiet,
        )
        conclude(result, out)
    if not result.passed:
        raise typer.Exit(STOPPED)


def analyse(
    scenario: arg.Source,
    out: arg.MaybeOut = None,
    year: Annotated[int, Option(metavar="Y", help="Take the rates and controls of this year.")] = 0,
    effort: Annotated[float, Option(metavar="X", help="Follow this many times the fish.")] = 1.0,
    seed: arg.Seed = None,
    threads: arg.Threads = None,
    settings: arg.Settings = None,
    force: arg.Force = False,
    quiet: arg.Quiet = False,
) -> None:
    """Find lambda, R0 and the rest of the life history, in the IPM and on individuals."""
    with plain_errors():
        loaded = arg.scenario_of(scenario, settings)
        result = ibmcarp.analyse(
            loaded,
            year=year,
            effort=effort,
            seed=seed,
            threads=threads,
            out=out,
            force=force,
            progress=not quiet,
        )
        conclude(result, out)
