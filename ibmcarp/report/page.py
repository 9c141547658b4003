"""report.html: one page that needs no network, no script and no other file."""

import base64
import json
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ibmcarp.report import decisions, description, population, viability, vital_rates
from ibmcarp.report.style import png
from ibmcarp.report.variants import scenarios_run
from ibmcarp.store.stored import Tables
from ibmcarp.words import check_status, number
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve

_TEMPLATES = Environment(
    loader=PackageLoader("ibmcarp.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
)
_MOST_ROWS = 60

# A table, and the figure that it calls for.
_FIGURES: tuple[tuple[str, str, Callable[[Tables], Figure], str], ...] = (
    (
        "census",
        "Population",
        population.population,
        "The individuals by node and group, with the IPM over them.",
    ),
    (
        "lengths",
        "Lengths",
        population.lengths,
        "All nodes and groups together, over the first 50 replicates at most.",
    ),
    (
        "histories",
        "Growth histories",
        population.histories,
        "A few long-lived fish of one replicate.",
    ),
    (
        "genetics",
        "Heterozygosity",
        population.heterozygosity,
        "Means over the occupied nodes and the loci.",
    ),
    ("risk", "Risk", viability.risk, "The chance of quasi-extinction. Bands are 95% intervals."),
    (
        "risk",
        "Thresholds, timing and size",
        viability.viability,
        "Risk at other thresholds, when the first loss comes, and the mean size.",
    ),
    (
        "occupancy",
        "Occupancy",
        viability.occupancy,
        "The chance that a node holds any of the counted fish.",
    ),
    (
        "variance",
        "Sources of variance",
        viability.variance,
        "Where chance comes from, and how the IPM's error falls with size.",
    ),
    (
        "recovery",
        "Recovery",
        viability.recovery,
        "Means. Where they span a wide range, the scale is logarithmic above one fish.",
    ),
    ("check_mesh", "Evidence", viability.checks, "What the checks measured."),
    ("sweep", "Variants", decisions.sweep, "Each measure with its 95% interval."),
    ("sweep", "Through time", decisions.trajectories, "The mean count of up to eight variants."),
    ("solve", "Search", decisions.solve, "The measure at each value tried, with its 95% interval."),
    (
        "sensitivity",
        "Sensitivity",
        decisions.sensitivity,
        "The effect of each key, with its 95% interval.",
    ),
)
_TABLES = {
    "risk_summary": "Measures",
    "rare": "Estimate",
    "recovery": "Times",
    "sweep": "Table",
    "sensitivity_long_run": "In the long run",
    "check_untested": "Untested",
    "variance_scales": "Sizes",
}


class Picture(NamedTuple):
    title: str
    caption: str
    data: str


def _on_bounds(result: Tables, title: str) -> str:
    name = {"Variants": "sweep", "Search": "solve_trials"}.get(title)
    if name and "censored" in result.table(name) and result.table(name)["censored"].any():
        return " A hollow triangle is the lower bound of a time that outlasts the run."
    return ""


def _descriptions(result: Tables) -> list[tuple[str, Callable[[], Figure], str]]:
    """Return the figures of the scenarios that were run."""
    scenarios = scenarios_run(result)
    name, first = next(iter(scenarios.items()))
    whose = f"With {name}. " if name else ""
    rates = "Up to five different curves of each rate, in the mean environment."
    rates = (whose if len(scenarios) == 1 else f"Of {len(scenarios)} of the variants. ") + rates
    found: list[tuple[str, Callable[[], Figure], str]] = [
        ("Vital rates", partial(vital_rates.of_variants, scenarios), rates)
    ]
    resolved = resolve(first)
    by_length = resolved.plus_age is None and not features_without_expectation(resolved)
    if by_length and ("expected" in result.tables or result.command != "run"):
        caption = f"{whose}Year 0. Shading follows the square root, so that small values show."
        found.append(("Kernels", partial(description.kernel, first), caption))
    if len(first.nodes) > 1:
        caption = f"{whose}A wider route has a higher probability."
        found.append(("Network", partial(description.network, first), caption))
    return found


def _pictures(result: Tables) -> Iterator[Picture]:
    scenario = result.scenario
    wanted: list[tuple[str, Callable[[], Figure], str]] = [
        (title, partial(draw, result), caption + _on_bounds(result, title))
        for table, title, draw, caption in _FIGURES
        if table in result.tables and (table != "occupancy" or len(scenario.nodes) > 1)
    ]
    if result.command == "project":
        wanted.append(
            ("Population", partial(population.population, result), "The IPM by node and group.")
        )
    wanted += _descriptions(result)
    for title, figure, caption in wanted:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # such as a letter that the font lacks
            image = png(figure())
        yield Picture(title, caption, base64.b64encode(image).decode())


def _cell(value: Any) -> str:
    return "" if pd.isna(value) else number(value) if isinstance(value, float) else str(value)


def _table(title: str, frame: pd.DataFrame) -> dict[str, Any]:
    rows = [list(map(_cell, row)) for row in frame.head(_MOST_ROWS).itertuples(index=False)]
    return {"title": title, "columns": list(frame), "rows": rows, "more": len(frame) - len(rows)}


def _checks(result: Tables) -> list[tuple[str, str, str]]:
    rows: Any = (
        result.checks[["passed", "check", "message"]].to_numpy()
        if "checks" in result.tables
        else []
    )
    return [(check_status(passed), check, message) for passed, check, message in rows]


def page(result: Tables, record: dict[str, Any]) -> str:
    """Return the report of a result, given its run.json."""
    facts = {"Command": result.command, "Seed": result.seed, "Finished": record["finished"]}
    facts |= {
        "Options": json.dumps(result.options, ensure_ascii=False),
        "Platform": record["platform"],
    }
    facts |= {
        "Versions": ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    }
    return _TEMPLATES.get_template("report.html.jinja").render(
        name=result.scenario.name,
        paragraphs=result.summary.split("\n\n"),
        notes=result.scenario.notes,
        readings=result.readings,
        checks=_checks(result),
        pictures=list(_pictures(result)),
        tables=[
            _table(title, result.table(name))
            for name, title in _TABLES.items()
            if name in result.tables and len(result.table(name))
        ],
        facts=facts,
        scenario=json.dumps(record["scenario"], indent=1, ensure_ascii=False),
    )


def notebook_view(result: Tables) -> str:
    """Return the summary and the first figure."""
    return _TEMPLATES.get_template("notebook.html.jinja").render(
        paragraphs=[
            *result.summary.split("\n\n"),
            *(f"Note: {n}" for n in result.scenario.notes),
            *result.readings,
        ],
        checks=_checks(result),
        pictures=list(islice(_pictures(result), 0 if result.command == "rare" else 1)),
        tables=result.tables,
    )
