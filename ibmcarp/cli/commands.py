"""The commands. Each imports what it needs when it runs, so that --help is quick."""

from typing import Annotated

import typer
from typer import Option

import ibmcarp
from ibmcarp.cli import asking, files, fitting, running, schema, starting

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

    Start with: ibmcarp run brook-trout-yy --out results
    """


# They are in the order of --help.
for command in (
    starting.new,
    starting.show,
    running.run,
    running.project,
    running.check,
    running.analyse,
    asking.risk,
    asking.rare,
    asking.variance,
    asking.recovery,
    asking.sweep,
    asking.solve,
    asking.sensitivity,
    files.examples,
    files.copy,
    schema.schema,
    fitting.fit,
    files.report,
    files.export,
    files.captures,
    files.genotypes,
):
    app.command()(command)

importers = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Turn another program's tables into a scenario.",
)
importers.command()(files.usgs)
importers.command()(files.cdmetapop)
app.add_typer(importers, name="import")
