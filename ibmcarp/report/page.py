"""report.html: one page that needs no network, no script and no other file."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from ibmcarp.describing.biology import biology
from ibmcarp.describing.names import exact_for
from ibmcarp.describing.overview import Sections, rates_table
from ibmcarp.describing.programme import programme
from ibmcarp.describing.setting import edits, population
from ibmcarp.describing.variation import doubt, variation
from ibmcarp.formats.swaps import SCENARIO
from ibmcarp.report.labels import key_label
from ibmcarp.report.methods import caveats, methods, on_engines, on_intervals
from ibmcarp.report.pictures import pictures_of, pictures_of_scenario
from ibmcarp.report.tables import leading_tables, other_tables
from ibmcarp.report.variants import changes_of, every_variant, scenarios_run
from ibmcarp.scenario import Scenario
from ibmcarp.store.record import Record
from ibmcarp.store.stored import Tables
from ibmcarp.version import VERSION
from ibmcarp.words import check_status, listed, plural
from ipmref.scenario import value_text

_TEMPLATES = Environment(
    loader=PackageLoader("ibmcarp.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
)
_OF_THE_MODEL = ("rates", "kernel", "network")  # the pictures that follow the biology
_MOST_VARIANTS_TOLD = 12
_MOST_LETTERS = 100  # of a value that a variant sets


class _Check(NamedTuple):
    status: str
    check: str
    message: str


def _checks(result: Tables) -> list[_Check]:
    if "checks" not in result.tables:
        return []
    rows = result.checks[["passed", "check", "message"]].to_numpy()
    return [_Check(check_status(passed, check), check, message) for passed, check, message in rows]


def page(result: Tables, record: Record, nodes: Sequence[str] = ()) -> str:
    """Return the report of a result, given its run.json."""
    by_name = scenarios_run(result)
    if result.command == "sweep":
        by_name = every_variant(result) or by_name
    scenarios = list(by_name.values())
    scenario = result.scenario
    if result.command == "solve" or _base_is_unused(result):
        scenario = scenarios[0]

    answer, *paragraphs = result.summary.split("\n\n")
    notes = [f"Note: {note}" for note in (*_on_version(record), *result.scenario.notes)]
    notes += [text for text in paragraphs if text.startswith("Note: ")]
    opening = {
        "The programme": _programme(result, scenario, by_name),
        "What the variants change": list(_variants(result)),
        "Set for this run, on top of the scenario's file": edits(result.scenario._past.edits),
        "The population": population(scenario) + variation(scenario) + doubt(scenarios),
        "What the intervals cover": on_engines(result) + on_intervals(result, scenarios),
        "Caveats": list(caveats(result, scenarios)),
    }
    pictures = list(pictures_of(result, nodes))
    return _TEMPLATES.get_template("report.html.jinja").render(
        scenario=scenario,
        is_altered=bool(result.scenario._past.edits) or result.command in ("sweep", "solve"),
        answer=answer,
        notes=notes,
        paragraphs=[text for text in paragraphs if text not in notes],
        checks=_checks(result),
        leading=leading_tables(result),
        opening={title: sentences for title, sentences in opening.items() if sentences},
        pictures=[picture for picture in pictures if picture.name not in _OF_THE_MODEL],
        tables=list(other_tables(result)),
        biology=biology(scenario),
        model_pictures=[picture for picture in pictures if picture.name in _OF_THE_MODEL],
        readings=result.readings,
        methods=methods(result, record, scenario, scenarios),
        has_nodes=len(scenario.nodes) > 1 and result.command in ("run", "project", "risk"),
        facts=_facts(result, record),
        written=json.dumps(record["scenario"], indent=1, ensure_ascii=False),
    )


def _on_version(record: Record) -> Iterator[str]:
    made_by = record["versions"].get("ibmcarp", VERSION)
    if made_by != VERSION:
        yield (
            f"These results are from ibmcarp {made_by}, and this page is from {VERSION}. The two can "
            "differ in how they read a scenario, and in faults that have been corrected. Run the "
            "command again before you rely on the results."
        )


def _base_is_unused(result: Tables) -> bool:
    """Each variant of a sweep can name a scenario of its own."""
    if result.command != "sweep":
        return False
    return all(SCENARIO in changes for changes in changes_of(result).values())


def _programmes_from_files(result: Tables, variants: Mapping[str, Scenario]) -> Iterator[str]:
    """The name of a file does not tell the reader what a variant does."""
    from_files = result.options.get("swaps", {})
    told = [name for name in variants if name in from_files][:_MOST_VARIANTS_TOLD]
    for name in told:
        yield " ".join([f"In the variant {name}:", *programme(variants[name])])
    if len(told) < len(from_files):
        yield f"Not described: {plural(len(from_files) - len(told), 'more variant')} from files."


def _programme(result: Tables, scenario: Scenario, variants: Mapping[str, Scenario]) -> list[str]:
    sentences = programme(scenario)
    if _base_is_unused(result):
        return [
            f"Each variant is a scenario of its own. The description, population and biology on this page are "
            f"those of the first, {next(iter(variants))}.",
            *_programmes_from_files(result, variants),
        ]
    if result.command == "sweep":
        which = "The variants"
        if any(SCENARIO in changes for changes in changes_of(result).values()):
            which = "The variants that name no other scenario"
        return [
            f"{which} start from this, and each changes it as the next list says.",
            *sentences,
            *_programmes_from_files(result, variants),
        ]
    if result.command == "solve":
        least, most = (exact_for(result.options["key"], end) for end in result.options["between"])
        varied = (
            f"The search varied {key_label(result.options['key'], result)} from {least} to {most}."
        )
        if result.solve["reached"].iloc[0]:
            return [f"{varied} This is the programme at its answer.", *sentences]
        return [
            f"{varied} This is the programme at {most}, which does not reach the target.",
            *sentences,
        ]
    if result.command == "analyse":
        year = result.options["year"]
        return [
            f"The analysis repeats year {year} for ever, with no stocking. The whole programme follows.",
            *sentences,
        ]
    return sentences


def _variants(result: Tables) -> Iterator[str]:
    if result.command != "sweep":
        return
    every_change = changes_of(result)
    for key, values in (result.options["vary"] or {}).items():
        label = key_label(key, result)
        name = key if label == key else f"{label} ({key})"
        yield f"{name}: {listed([_shown(value) for value in values], _MOST_VARIANTS_TOLD)}."
    named = result.options["variants"] or {}
    for name, changes in islice(named.items(), _MOST_VARIANTS_TOLD):
        settings = [f"{key} = {_shown(value)}" for key, value in changes.items()]
        yield f"{name}: {listed(settings or ['no change'], _MOST_VARIANTS_TOLD)}."
    if len(named) > _MOST_VARIANTS_TOLD:
        yield f"The table `sweep` has the other {len(named) - _MOST_VARIANTS_TOLD:,}."
    if len(result.options["vary"] or {}) + bool(named) > 1:
        yield f"Every combination was run, which makes {len(every_change):,} variants."


def _shown(value: object) -> str:
    if value is None:
        return "(removed)"
    text = value_text(value)
    return text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]} ..."


def _facts(result: Tables, record: Record) -> dict[str, object]:
    versions = [f"{name} {version}" for name, version in record["versions"].items()]
    options = []
    for name, value in result.options.items():
        if value is not None and value is not False:
            options.append(f"{name} = {_shown(value)}")
    facts = {
        "Command": result.command,
        "Seed": result.seed,
        "Finished": record["finished"],
        "Options": "; ".join(options),
        "Platform": record["platform"],
        "Versions": ", ".join(versions),
    }
    return {name: value for name, value in facts.items() if value not in (None, "")}


def scenario_page(scenario: Scenario, sections: Sections) -> str:
    """Return the page of `show`."""
    return _TEMPLATES.get_template("scenario.html.jinja").render(
        scenario=scenario,
        notes=[f"Note: {note}" for note in scenario.notes],
        sections=sections,
        tables=list(filter(None, [rates_table(scenario)])),
        pictures=list(pictures_of_scenario(scenario)),
    )


def notebook_view(result: Tables) -> str:
    """Return the summary and the first figure."""
    paragraphs = result.summary.split("\n\n")
    paragraphs += [f"Note: {note}" for note in result.scenario.notes]
    paragraphs += result.readings
    pictures = list(islice(pictures_of(result), 1))
    return _TEMPLATES.get_template("notebook.html.jinja").render(
        paragraphs=paragraphs, checks=_checks(result), pictures=pictures, tables=result.tables
    )
