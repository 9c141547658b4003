"""The commands that write a first scenario, and say what one means."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

import ibmcarp
from ibmcarp import defaults
from ibmcarp.cli import arguments as arg
from ibmcarp.cli.terminal import hanging, plain_errors, print_table


def new(
    out: Annotated[Path, Option(metavar="FILE", help="The scenario to write.")],
    linf: Annotated[float, Option(metavar="LENGTH", help="Von Bertalanffy's asymptote.")],
    k: Annotated[float, Option(metavar="RATE", help="Von Bertalanffy's k, a year.")],
    m: Annotated[float, Option(metavar="RATE", help="Instantaneous natural mortality, a year.")],
    l50: Annotated[float, Option(metavar="LENGTH", help="Where 50% are mature.")],
    l95: Annotated[float, Option(metavar="LENGTH", help="Where 95% are mature.")],
    steepness: Annotated[float, Option(metavar="H", help="Beverton-Holt, between 0.2 and 1.")],
    abundance: Annotated[float, Option(metavar="N", help="All the fish of age 1 and over.")],
    unit: Annotated[str, Option(metavar="NAME", help="That of every length, such as cm.")],
    t0: Annotated[float, Option(metavar="AGE", help="Von Bertalanffy's age at length 0.")] = 0,
    cv: Annotated[
        float, Option(metavar="SHARE", help="The spread of the lengths at each age.")
    ] = defaults.LENGTH_CV,
    weight_a: Annotated[float | None, Option(metavar="A", help="Weight is A * length^B.")] = None,
    weight_b: Annotated[float | None, Option(metavar="B", help="Its exponent.")] = None,
    weight_unit: Annotated[
        str | None, Option(metavar="NAME", help="That of the weight, such as g.")
    ] = None,
    fecundity_a: Annotated[float | None, Option(metavar="A", help="Eggs are A * length^B.")] = None,
    fecundity_b: Annotated[float | None, Option(metavar="B", help="Its exponent.")] = None,
    eggs_per_weight: Annotated[
        float | None, Option(metavar="N", help="Or the eggs for each unit of weight.")
    ] = None,
    force: arg.Force = False,
) -> None:
    """Write a scenario from life-history values, as FishBase or an assessment gives them."""
    with plain_errors():
        from ibmcarp.describing.setting import population

        scenario = ibmcarp.new(
            linf=linf,
            k=k,
            t0=t0,
            m=m,
            l50=l50,
            l95=l95,
            steepness=steepness,
            abundance=abundance,
            unit=unit,
            cv=cv,
            weight_a=weight_a,
            weight_b=weight_b,
            weight_unit=weight_unit,
            fecundity_a=fecundity_a,
            fecundity_b=fecundity_b,
            eggs_per_weight=eggs_per_weight,
            out=out,
            force=force,
        )
        hanging("", " ".join([f"Wrote {out}.", *population(scenario)]))
        hanging("", f"With m = {m:g}, {math.exp(-m):.0%} of the fish live through a year.")
        hanging("", "The file's comments say what was assumed, and how to add a control.")
        print(f'To see what it means: ibmcarp show "{out}"')


def show(
    scenario: arg.Source,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a page with figures, as FILE.html.")
    ] = None,
    settings: arg.Settings = None,
    force: arg.Force = False,
) -> None:
    """Say in plain words what a scenario means, with its curves and lambda. Nothing is simulated."""
    with plain_errors():
        from ibmcarp.describing.overview import overview, rates_table
        from ibmcarp.describing.setting import stable_total
        from ibmcarp.formats.writing import write_text
        from ibmcarp.questions.analysis.in_brief import lambda_words

        if out is not None and out.suffix.casefold() not in (".html", ".htm"):
            raise ibmcarp.InputError(f"--out is {out}. Give a page's name, such as scenario.html.")
        loaded = arg.scenario_of(scenario, settings)
        if not loaded.uncertain:
            stable_total(loaded)  # It refuses a start that a run would.
        sections = overview(loaded, lambda_words(loaded))
        print(loaded.name)
        if loaded.description:
            hanging("", loaded.description)
        for title, sentences in sections.items():
            print(f"\n{title}")
            for sentence in sentences:
                hanging("  - ", sentence)
        if table := rates_table(loaded):
            print(f"\n{table.title}")
            print_table([table.headings, *table.rows], indent="  ")

        if out is None:
            print("\nTo draw its curves, add --out scenario.html")
            return
        from ibmcarp.report.page import scenario_page

        write_text(out, scenario_page(loaded, sections), force=force)
        print(f"\nWrote {out}, with its figures.")
