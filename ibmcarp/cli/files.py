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
    width = max(len(name) for name in bundled)
    for name, path in bundled.items():
        print(f"{name:<{width}}  {scenarios.description(path)}")
    print("\nTo edit one: ibmcarp copy NAME --out FILE.toml")


def copy(
    name: Annotated[str, Argument(metavar="NAME", help="A bundled scenario.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="NAME.toml if left out.")] = None,
    force: arg.Force = False,
) -> None:
    """Copy a bundled scenario to a file, to edit."""
    with plain_errors():
        from ibmcarp.formats.writing import write_text
        from ipmref.scenario import suggest

        bundled = scenarios.bundled()
        target = out or Path(f"{name}.toml")
        if name not in bundled:
            raise ibmcarp.InputError(f"{name} is not a bundled scenario. {suggest(name, bundled)}")
        write_text(target, bundled[name].read_text(encoding="utf-8"), force=force)
        print(f'Wrote {target}. Run it with: ibmcarp run "{target}" --out results')


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder of results.")],
    node: Annotated[
        list[str] | None, Option(metavar="NAME", help="Draw this node on its own; can be repeated.")
    ] = None,
    figures: Annotated[
        str | None,
        Option(metavar="FORMAT", help="Also save each figure and its data: svg, pdf or png."),
    ] = None,
    force: arg.Force = False,
) -> None:
    """Draw a folder's report.html again, or save its figures."""
    with plain_errors():
        from ibmcarp.formats.writing import write_text
        from ibmcarp.report.pictures import checked_nodes, save_all
        from ibmcarp.results import report_of
        from ibmcarp.store.files import FIGURES, REPORT, as_path

        path = as_path(folder)
        result = ibmcarp.read(path)
        nodes = checked_nodes(result, node)
        if figures is not None:
            for saved in save_all(result, path / FIGURES, figures, nodes, force=force):
                print(f"Wrote {saved}")
        write_text(path / REPORT, report_of(result, path, nodes), force=True)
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


def captures(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run with [[capture]].")],
    out: Annotated[Path, Option("--out", metavar="FILE", help="The file to write.")],
    format: Annotated[
        str | None, Option(metavar="NAME", help="mark or rmark; mark if FILE ends in .inp.")
    ] = None,
    replicate: Annotated[int, Option(metavar="R", help="Which replicate, from 0.")] = 0,
    force: arg.Force = False,
) -> None:
    """Write a run's capture histories for MARK or RMark."""
    with plain_errors():
        path = ibmcarp.export_captures(
            folder, out=out, format=format, replicate=replicate, force=force
        )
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
        scenario = ibmcarp.import_usgs(
            arg.matching(tables), as_published=as_published, points=points, out=out, force=force
        )
        print(*scenario.readings, sep="\n")
        print(f"Wrote {out}")


def cdmetapop(
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="A RunVars file of version 3, or a PopVars of version 1."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The scenario to write.")],
    row: Annotated[
        int | None, Option(metavar="N", help="Which of the file's runs, from 1.")
    ] = None,
    batch: Annotated[
        int | None, Option(metavar="N", help="Which row of that run's PopVars file, from 1.")
    ] = None,
    force: arg.Force = False,
) -> None:
    """Import a model of CDMetaPOP, with all the files that it links to."""
    with plain_errors():
        scenario = ibmcarp.import_cdmetapop(file, row=row, batch=batch, out=out, force=force)
        print(*scenario.readings, sep="\n")
        print(f'Wrote {out}. Run it with: ibmcarp run "{out}" --out results')
