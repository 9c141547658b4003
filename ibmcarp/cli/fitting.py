"""The command that fits a rate to data."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ibmcarp
from ibmcarp.cli import arguments as arg
from ibmcarp.cli.terminal import plain_errors, warn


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
    x_scale: Annotated[float, Option(metavar="X", help="A factor on the first column alone.")] = 1,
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
        Option(metavar="NAME", help="The unit of the table's lengths, if no heading gives it."),
    ] = None,
    bin_width: Annotated[
        float | None, Option(metavar="X", help="For lengths: each starts a bin this wide.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    columns: arg.Columns = None,
    where: arg.Where = None,
    to_unit: Annotated[
        str | None, Option(metavar="NAME", help="Convert every length to mm, cm, m or in.")
    ] = None,
    time_unit: Annotated[
        str | None, Option(metavar="NAME", help="Ages or intervals are in days, months or years.")
    ] = None,
    date_order: Annotated[
        str | None, Option(metavar="NAME", help="dmy, mdy or ymd, for ambiguous dates.")
    ] = None,
    outcomes: Annotated[
        list[str] | None,
        Option("--outcome", metavar="WORD=yes", help="What a word means: yes, no or unknown."),
    ] = None,
    strict: Annotated[
        bool, Option("--strict", help="Refuse a row that would be left out.")
    ] = False,
    draws: Annotated[
        Path | None, Option(metavar="FILE", help="Write 1,000 joint draws to a CSV file.")
    ] = None,
    force: arg.Force = False,
) -> None:
    """Estimate a rate from data, and print it for a scenario."""
    with plain_errors():
        from ibmcarp.formats.writing import write_bytes
        from ibmcarp.toml_text import toml_text

        if settings and not scenario:
            raise ibmcarp.InputError("--set changes a scenario. Give --scenario, or leave it out.")
        if plot and plot.suffix.lower() != ".png":
            raise ibmcarp.InputError(f"The plot is a PNG image. Name it {plot.stem}.png.")
        if draws and draws.suffix.lower() != ".csv":
            raise ibmcarp.InputError(f"The draws are a CSV table. Name it {draws.stem}.csv.")
        held = _held_values(fix or [])
        loaded = None
        if scenario:
            loaded = arg.scenario_of(scenario, settings)
        with warnings.catch_warnings(record=True) as caught:
            found = ibmcarp.fit(
                kind,
                data,
                form=form,
                fix=held,
                x=x,
                y=y,
                x_scale=x_scale,
                y_scale=y_scale,
                on=on,
                scenario=loaded,
                keys=vary,
                years=arg.numbers("--years", years),
                unit=unit,
                bin_width=bin_width,
                sheet=sheet,
                columns=arg.one_each("--column", columns),
                where=arg.selection(where),
                to_unit=to_unit,
                time_unit=time_unit,
                date_order=date_order,
                outcomes=arg.one_each("--outcome", outcomes),
                strict=strict,
            )
        _warn_of_the_rest(caught, found.notes)
        print(found)
        if draws:
            write_bytes(draws, found.draws().to_csv(index=False).encode(), force=force)
            print(f"Wrote {draws}. To draw from it, paste the lines above, and these:\n")
            print(toml_text({"uncertain": [{"file": draws.as_posix()}]}))
        if plot:
            from ibmcarp.report.style import png

            write_bytes(plot, png(found.figure()), force=force)
            print(f"Wrote {plot}")
        else:
            print("To see the data and the curve, add --plot fit.png")


def _held_values(fix: list[str]) -> dict[str, float | None]:
    """Read each NAME=VALUE of --fix, with None for a parameter that is freed."""
    from ibmcarp.formats.scenario_file import parse_setting

    held: dict[str, float | None] = {}
    for setting in fix:
        name, value = parse_setting(setting)
        held[name] = None if value == "free" else value
    return held


def _warn_of_the_rest(caught: list[warnings.WarningMessage], notes: list[str]) -> None:
    """Print, once each, the warnings that are not among a fit's own notes."""
    messages = [str(warning.message) for warning in caught]
    for message in dict.fromkeys(messages):
        if not any(note.endswith(message) for note in notes):
            warn(message)
