"""The commands that read and write files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ibmcarp
from ibmcarp import scenarios
from ibmcarp.cli import arguments as arg
from ibmcarp.cli.terminal import plain_errors


def examples() -> None:
    """List the bundled scenarios."""
    bundled = scenarios.bundled()
    for name, path in bundled.items():
        print(f"{name:<{max(map(len, bundled))}}  {scenarios.description(path)}")
    print("\nTo edit one: ibmcarp copy NAME --out FILE.toml")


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
            raise ibmcarp.InputError(f"{name} is not a bundled scenario. {suggest(name, bundled)}")
        write_text(target, bundled[name].read_text(encoding="utf-8"), force=force)
        print(f'Wrote {target}. Run it with: ibmcarp run "{target}" --out results')


def report(folder: Annotated[Path, Argument(metavar="DIR", help="A folder of results.")]) -> None:
    """Draw a folder's report.html again."""
    with plain_errors():
        from ibmcarp.formats.text import write_text
        from ibmcarp.results import report_of
        from ibmcarp.runs.files import REPORT, as_path

        path = as_path(folder)
        write_text(path / REPORT, report_of(ibmcarp.read(path), path), force=True)
        print(f"Wrote {path / REPORT}")


def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder of results.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="DIR/csv if left out.")] = None,
    table: Annotated[
        list[str] | None, Option(metavar="NAME", help="Just this table; can be repeated.")
    ] = None,
    force: arg.Force = False,
) -> None:
    """Write a folder's tables as CSV, for spreadsheets."""
    with plain_errors():
        for path in ibmcarp.export(folder, out=out, tables=table, force=force):
            print(f"Wrote {path}")


def genotypes(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run with --genotypes.")],
    out: Annotated[Path, Option("--out", metavar="FILE", help="The file to write.")],
    format: Annotated[
        str, Option(metavar="NAME", help="genepop, structure, genalex or distances.")
    ] = "genepop",
    replicate: Annotated[int, Option(metavar="R", help="Which replicate, from 0.")] = 0,
    year: Annotated[
        int | None, Option(metavar="Y", help="The census; the last if left out.")
    ] = None,
    dead: Annotated[
        bool, Option("--dead", help="The fish that died, in that year or in any.")
    ] = False,
    sample: Annotated[
        int | None, Option(metavar="N", help="At most this many from a node.")
    ] = None,
    force: arg.Force = False,
) -> None:
    """Write a run's genotypes for a genetics program, or their shared-allele distances."""
    with plain_errors():
        path = ibmcarp.export_genotypes(
            folder,
            out=out,
            format=format,
            replicate=replicate,
            year=year,
            dead=dead,
            sample=sample,
            force=force,
        )
        print(f"Wrote {path}")


def usgs(
    tables: Annotated[
        list[Path],
        Argument(
            metavar="TABLE...", help="The network, node, group and harvest tables, in any order."
        ),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The scenario to write.")],
    as_published: Annotated[
        bool,
        Option("--as-published", help="Build what the program did, not what its equations say."),
    ] = False,
    points: Annotated[
        int | None, Option(metavar="N", help="Mesh points, in place of the table's.")
    ] = None,
    force: arg.Force = False,
) -> None:
    """Import the tables of the USGS network IPM."""
    with plain_errors():
        ibmcarp.import_usgs(tables, as_published=as_published, points=points, out=out, force=force)
        print(f"Wrote {out}")


def fit(
    kind: Annotated[
        str,
        Argument(
            metavar="KIND",
            help="weight, length-at-age, recaptures, survival, spawning, eggs, density or lengths.",
        ),
    ],
    data: Annotated[Path, Argument(metavar="TABLE", help="CSV, TSV, xlsx or Parquet.")],
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the data and the curve to a PNG file.")
    ] = None,
    form: Annotated[
        str | None, Option(metavar="NAME", help="The curve, for eggs and density.")
    ] = None,
    fix: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Hold a parameter; NAME=free frees one."),
    ] = None,
    x: Annotated[
        str | None, Option(metavar="COLUMN", help="The column of lengths, ages or crowding.")
    ] = None,
    y: Annotated[str | None, Option(metavar="COLUMN", help="The column of outcomes.")] = None,
    x_scale: Annotated[
        float, Option(metavar="X", help="A factor on the first, such as 0.1 for mm to cm.")
    ] = 1,
    y_scale: Annotated[
        float, Option(metavar="X", help="A factor on the second, such as 0.01 for percent.")
    ] = 1,
    on: Annotated[str | None, Option(metavar="NAME", help="For density: biomass or age0.")] = None,
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="For lengths: a TOML file or a bundled name.")
    ] = None,
    settings: arg.Settings = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY", help="For lengths: a key to fit; can be repeated.")
    ] = None,
    years: Annotated[
        str | None,
        Option(metavar="LIST", help="For lengths: censuses to average, such as 100-107."),
    ] = None,
    unit: Annotated[
        str | None,
        Option(metavar="NAME", help="For lengths: the table's unit, if not the scenario's."),
    ] = None,
    bin_width: Annotated[
        float | None, Option(metavar="X", help="For lengths: each starts a bin this wide.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    force: arg.Force = False,
) -> None:
    """Estimate a rate from data, and print it for a scenario."""
    with plain_errors():
        from ibmcarp.formats.scenario_file import parse_setting
        from ibmcarp.formats.text import write_bytes

        if settings and not scenario:
            raise ibmcarp.InputError("--set changes a scenario. Give --scenario, or leave it out.")
        if plot and plot.suffix.lower() != ".png":
            raise ibmcarp.InputError(f"The plot is a PNG image. Name it {plot.stem}.png.")
        found = ibmcarp.fit(
            kind,
            data,
            form=form,
            fix={
                name: None if value == "free" else value
                for name, value in map(parse_setting, fix or [])
            },
            x=x,
            y=y,
            x_scale=x_scale,
            y_scale=y_scale,
            on=on,
            scenario=arg.scenario_of(scenario, settings) if scenario else None,
            keys=vary,
            years=arg.numbers("--years", years),
            unit=unit,
            bin_width=bin_width,
            sheet=sheet,
        )
        print(found)
        if plot:
            from ibmcarp.report.style import png

            write_bytes(plot, png(found.figure()), force=force)
        print(f"Wrote {plot}" if plot else "To see the data and the curve, add --plot fit.png")
