"""`import cdmetapop`: one of the program's runs as a commented scenario."""

import os
from functools import partial
from pathlib import Path

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.errors import warn_of
from ibmcarp.formats.cdmetapop import growth, rates
from ibmcarp.formats.cdmetapop.broods import write_broods
from ibmcarp.formats.cdmetapop.deaths import write_deaths
from ibmcarp.formats.cdmetapop.density import write_density
from ibmcarp.formats.cdmetapop.draft import Fish
from ibmcarp.formats.cdmetapop.genes import genetics
from ibmcarp.formats.cdmetapop.kernels import Kernels
from ibmcarp.formats.cdmetapop.mates import write_mates
from ibmcarp.formats.cdmetapop.maturity import FORCED_AGE, mind_winters_elsewhere, write_maturity
from ibmcarp.formats.cdmetapop.model import Model
from ibmcarp.formats.cdmetapop.moves import Moves
from ibmcarp.formats.cdmetapop.stockings import groups_of, stocked, write_stockings
from ibmcarp.formats.cdmetapop.writer import OUT, SEASONS, SPAWNING, Writer, chance
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.writing import write_text
from ibmcarp.options import user_path
from ibmcarp.scenario import Scenario
from ibmcarp.toml_text import toml_text
from ibmcarp.words import listed
from ipmref import ScenarioError
from ipmref.scenario import Key, Past

_CREDIT = "CDMetaPOP is by Erin Landguth and colleagues, University of Montana."
_AGES = (
    "A fish of the program's class i is of age i + 1 at a census, and in the seasons up to "
    f'"{SPAWNING}". In the later seasons its age is its class, and the year\'s eggs are of age 0. '
    "Census t is the program's N_Initial of year t."
)
_RELEASES = {1: "1.03", 3: "3.08"}
_PROCESSES = ("survive", "spawn", "grow")
_OLD_AGE = 40  # Ages are told apart to this at least, where they bear on growth or packing.
_OLDEST = 250
_MOST_FILES_LISTED = 12
_MOST_ROWS = 1_000_000
_ORDER = (
    *("initial", "release", "mortality", "capture"),
    *("disperse", "homing", "mates", "distance"),
)


@typed
def import_cdmetapop(
    file: str | os.PathLike[str],
    *,
    row: int | None = None,
    batch: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> Scenario:
    """Build a scenario from a RunVars file of version 3, or a PopVars file of version 1.

    Each trap in the files, and each fault of the program that is not repeated, is a warning.

    Args:
        row: Which of the file's runs, from 1.
        batch: In version 3, which row of that run's PopVars file, from 1.
        out: A file to write the scenario to, with comments.
    """
    if row is not None:
        row = options.whole("row", row, 1, _MOST_ROWS)
    if batch is not None:
        batch = options.whole("batch", batch, 1, _MOST_ROWS)
    path = user_path(file)
    model = Model(path, row, batch)
    keys, comments = _scenario_keys(model, _name(path, row, batch))
    try:
        scenario = Scenario(**keys)
    except ScenarioError as error:
        raise ScenarioError(error.faults, f"The scenario from {path.name}") from None
    files = listed(model.files.names_read, _MOST_FILES_LISTED)
    account = f"Read {files}, by the rules of CDMetaPOP {_RELEASES[model.version]}."
    scenario._past = Past(readings=(account,))

    if out is not None:
        comments[()] = "\n\n".join([f"{account}\n{_CREDIT}", _AGES, *model.notes.messages()])
        write_text(Path(out), toml_text(keys, comments), force=force)
    warn_of(model.notes.messages())
    return scenario


def _name(path: Path, row: int | None, batch: int | None) -> str:
    name = path.stem
    if row:
        name += f", row {row}"
    if batch:
        name += f", batch {batch}"
    return name


def _scenario_keys(model: Model, name: str) -> tuple[Entry, dict[Key, str]]:
    """Return the keys, and the comment above each that has one."""
    stockings = stocked(model)
    writer = Writer(model, groups_of(stockings))
    draft = writer.draft
    kernels = Kernels(draft)
    plus_age = _plus_age(model)

    write_deaths(writer)
    growth.write_growth(writer)
    write_maturity(writer)
    write_broods(writer, write_mates(writer, kernels))
    write_stockings(writer, stockings)
    Moves(writer, kernels).write()
    mind_winters_elsewhere(writer)
    _write_captures(writer)
    write_density(writer, plus_age)
    writer.require_rates_by_place()
    environment = writer.weather.environment()
    vital_rates = draft.rates()

    keys: Entry = {"format": 1, "name": name, "years": model.years, "nodes": model.nodes}
    keys["plus_age"] = plus_age
    keys["length"] = growth.length_range(writer)
    keys["season"] = [
        {"name": season, "processes": sorted(writer.seasons[season], key=_PROCESSES.index)}
        for season in SEASONS
        if season in writer.seasons
    ]
    keys |= {"parameters": vital_rates["parameters"], "totals": draft.totals}
    keys |= {"life": vital_rates["life"], "override": vital_rates["override"]}
    keys |= {table: draft.tables[table] for table in _ORDER}
    keys |= {"change": vital_rates["change"], "environment": environment}
    keys["genetics"] = genetics(draft, stockings)
    return keys, draft.comments | _COMMENTS


_COMMENTS: dict[Key, str] = {
    ("years",): "runtime",
    ("length",): "The program has no range. No fish can reach the end of this one.",
    ("season", 0): "The program's order of events. Moves come at the start of a season.",
    ("life",): "The commonest value of each rate. The overrides give the others.",
    ("change", 0): 'The values after "|", each from its year of cdclimgentime.',
    ("environment", "vary", 0): "The columns StDev: a new draw in each year.",
    ("genetics",): "The program's locus 0 is L1 here, and its allele 0 is allele 1.",
}


def _plus_age(model: Model) -> int:
    """The last class's rates hold for older fish. But growth, and version 1's packing, go on by age."""
    least = model.classes + 1
    if model.version == 1:
        least = max(least, FORCED_AGE + 1)
    packs_by_age = model.population_model == "packing" and not model.by_size
    die_of_age = model.population_model.startswith("logistic") or (
        packs_by_age and model.version == 3
    )
    if die_of_age or not (packs_by_age or growth.option(model) in ("temperature", "vonB")):
        return least
    return min(max(least + model.years, _OLD_AGE), _OLDEST)


def _write_captures(writer: Writer) -> None:
    for when, season in (("Back", SPAWNING), ("Out", OUT)):
        comment = f"Capture Probability {when}, of the patch times that of the class."
        if writer.draft.add("capture", partial(_capture, writer, when, season), comment):
            writer.use(season)


def _capture(writer: Writer, when: str, season: str, fish: Fish) -> Entry | None:
    model = writer.model
    of_patch = chance(model.patch(fish.patch, f"Capture Probability {when}", fish.period))
    if not of_patch:
        return None
    probability = rates.times(of_patch, writer.class_chance(f"Capture {when} Probability", fish))
    if season == SPAWNING or model.version == 1:  # The eggs have yet to be added.
        probability = rates.but_at_age_0(0.0, probability)
    if probability == 0:
        return None
    return {"season": season, "probability": rates.curve(probability)}
