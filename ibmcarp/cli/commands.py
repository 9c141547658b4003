"""The commands. Each imports what it needs when it runs, so that --help is quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import ibmcarp
from ibmcarp import defaults, scenarios
from ibmcarp.cli import arguments as arg
from ibmcarp.cli.terminal import STOPPED, hanging, paragraphs, plain_errors, written
from ibmcarp.errors import InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ibmcarp {ibmcarp.__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate every fish of a population under control, beside its integral projection model.

    Start with: ibmcarp run grass-carp-yy --out results
    """


@app.command()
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
    max_fish: arg.MaxFish = defaults.MAX_FISH,
    force: arg.Force = False,
    quiet: arg.Quiet = False,
) -> None:
    """Simulate the individuals, and project the IPM on the same environments."""
    with plain_errors():
        loaded = arg.scenario_of(scenario, settings)
        from ibmcarp.report.summary import run_summary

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
            max_fish=max_fish,
            progress=not quiet,
        )
        paragraphs(*run_summary(result), *written(result, out))


@app.command()
def project(
    scenario: arg.Source, out: arg.Out, settings: arg.Settings = None, force: arg.Force = False
) -> None:
    """Project the IPM alone, with the environment at its mean."""
    with plain_errors():
        loaded = arg.scenario_of(scenario, settings)
        from ibmcarp.report.summary import ipm_summary
        from ibmcarp.runs.expectation import expected_table
        from ibmcarp.runs.folder import as_path, staged, write_results
        from ibmcarp.runs.progress import Display

        with staged(as_path(out), force=force) as stage:
            expected = expected_table(loaded, None, Display(shown=False))
            write_results(stage, loaded, {"expected": expected}, command="project")
        paragraphs(ipm_summary(expected, loaded.years), f"Wrote expected and run.json to {out}")


@app.command()
def check(
    scenario: arg.Source,
    out: arg.MaybeOut = None,
    seed: arg.Seed = None,
    against: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also test another program's year, node, group and count."),
    ] = None,
    tolerance: Annotated[
        float, Option(metavar="SHARE", help="The numerical error allowed in a yearly total.")
    ] = defaults.TOLERANCE,
    effort: Annotated[float, Option(metavar="X", help="Do this many times the work.")] = 1.0,
    threads: arg.Threads = None,
    settings: arg.Settings = None,
    force: arg.Force = False,
    quiet: arg.Quiet = False,
) -> None:
    """Test whether a scenario's IPM can be trusted, against the individuals."""
    with plain_errors():
        loaded = arg.scenario_of(scenario, settings)
        from ibmcarp.report.summary import check_status, check_verdict

        result = ibmcarp.check(
            loaded,
            seed=seed,
            threads=threads,
            out=out,
            force=force,
            against=against,
            tolerance=tolerance,
            effort=effort,
            progress=not quiet,
        )
        print(f"\n{loaded.name}, seed {result.seed}\n")
        for row in result.checks.itertuples():
            hanging(f"{check_status(row.passed):<7}{row.check!s:<13}", str(row.message))
        paragraphs(check_verdict(result.checks), *written(result, out))
    raise typer.Exit(0 if result.passed else STOPPED)


@app.command()
def examples() -> None:
    """List the bundled scenarios."""
    bundled = scenarios.bundled()
    for name, path in bundled.items():
        print(f"{name:<{max(map(len, bundled))}}  {scenarios.description(path)}")
    print("\nTo edit one: ibmcarp copy NAME --out FILE.toml")


@app.command()
def copy(
    name: Annotated[str, Argument(metavar="NAME", help="A bundled scenario.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="NAME.toml if left out.")] = None,
    force: arg.Force = False,
) -> None:
    """Copy a bundled scenario to a file, to edit."""
    with plain_errors():
        from ibmcarp.formats.text import write_text
        from ipmref.model.base import suggest

        bundled, target = scenarios.bundled(), out or Path(f"{name}.toml")
        if name not in bundled:
            raise InputError(f"{name} is not a bundled scenario. {suggest(name, bundled)}")
        write_text(target, bundled[name].read_text(encoding="utf-8"), force=force)
        print(f'Wrote {target}. Run it with: ibmcarp run "{target}" --out results')
