"""The rates of the fish, and who has others."""

from collections.abc import Iterator

import numpy as np

from ibmcarp.describing.movement import movement
from ibmcarp.describing.names import weighing
from ibmcarp.describing.shapes import share
from ibmcarp.describing.values import (
    curve_words,
    cut,
    few,
    length_words,
    quoted,
    selected_words,
)
from ibmcarp.words import exact, listed, number
from ipmref import Model
from ipmref.scenario import (
    BevertonHolt,
    Ceiling,
    Curve,
    Life,
    Normal,
    Patch,
    PerWeight,
    VonBertalanffy,
    VonBertalanffyAge,
    Walford,
    parse_key,
)

_MATING = {
    "broadcast": "Each egg is fertilised by a male drawn from those present.",
    "pair": "Each spawner's brood has one father.",
    "polygyny": "Each spawner's brood has one father, who can have several mates.",
    "monogamy": "Spawners and males pair off, one to one.",
    "polyandry": "Each male mates with one spawner, who can have several mates.",
    "random_pairs": (
        "As many pairs as there are spawners are drawn, both sexes with replacement, and each pair "
        "has a brood."
    ),
    "random_pairs_one_brood": (
        "As many pairs as there are spawners are drawn, both sexes with replacement, and the mates "
        "of a female that is drawn share her one brood."
    ),
    "none": "Females need no male.",
}
_AS_WRITTEN = ("life", "parameters", "override", "mates")
_MOST_KEYS = 8
# The keys of [life] that have sentences of their own, or only qualify one.
_TOLD = (
    *("survival", "growth", "spawning", "eggs", "egg_survival", "recruit_length", "weight"),
    *("density", "capacity", "mating", "female_fraction", "maturation", "mating_weight"),
    "spawners_must_survive",
)


def biology(scenario: Model) -> list[str]:
    """Return the rates of [life], and who has others."""
    life = scenario.life
    sentences = []
    keys = [change.key for change in scenario.change if parse_key(change.key)[0] in _AS_WRITTEN]
    if keys:
        replaced = listed(list(dict.fromkeys(keys)), _MOST_KEYS)
        sentences.append(
            f"These are the rates as written. In its own years, a change replaces {replaced}."
        )
    if len(scenario.season) > 1:
        seasons = [
            f"{season.name} ({', '.join(season.processes) or 'no rates act'})"
            for season in scenario.season
        ]
        sentences.append(
            f"A year has the seasons {listed(seasons, 12)}. A rate acts in full in each that has it."
        )
    sentences += _rates(scenario, life)
    sentences += _crowding(scenario, life)

    defaults = Life()
    others = []
    for key in Life.model_fields:
        if key not in _TOLD and vars(scenario.life)[key] != vars(defaults)[key]:
            others.append(f"{key} = {cut(quoted(vars(scenario.life)[key]))}")
    if others:
        sentences.append(f"It also has {listed(others)}.")
    if scenario.parameters:
        values = [f"{name} = {cut(quoted(value))}" for name, value in scenario.parameters.items()]
        sentences.append(f"In the formulas, z is the length, and {listed(values, 20)}.")
    sentences += few(list(_overrides(scenario)), "exceptions")
    sentences += movement(scenario)
    if scenario.genetics and scenario.genetics.felt:
        sentences.append(f"Fish carry genes, with {listed(scenario.genetics.felt)}.")
    elif scenario.genetics:
        sentences.append("Fish carry neutral genes.")
    return sentences


def _rates(scenario: Model, life: Life) -> Iterator[str]:
    def words(curve: Curve) -> str:
        return curve_words(scenario, curve)

    def amounts(curve: Curve) -> str:
        return curve_words(scenario, curve, number)

    if life.survival is not None:
        step = "a year" if len(scenario.season) == 1 else "a season"
        yield f"Natural survival through {step} is {words(life.survival)}."
    if life.growth is not None:
        yield _growth(scenario, life)
    if life.weight is not None:
        unit = f", in {scenario.weight_unit}," if scenario.weight_unit else ""
        yield f"Weight{unit} is {amounts(life.weight)}."
    if life.maturation is not None:
        yield f"An immature fish's yearly chance of maturing is {words(life.maturation)}."
    if life.spawning is not None:
        which = "mature females" if life.matures else "females"
        yield f"The share of {which} that spawn is {words(life.spawning)}."
    if isinstance(life.eggs, PerWeight):
        unit = scenario.weight_unit or "unit of weight"
        yield f"A spawner lays {number(life.eggs.scale * life.eggs.rate)} eggs for each {unit}."
    elif life.eggs is not None:
        yield f"The number of eggs that a spawner lays is {amounts(life.eggs)}."
    if life.egg_survival is not None:
        yield f"Before crowding, an egg's chance of becoming a recruit is {amounts(life.egg_survival)}."
    if life.recruit_length is not None:
        yield f"The young enter as recruits {length_words(scenario, life.recruit_length)}."
    if life.spawning is not None:
        sexes = ""
        young = "the young" if life.mating == "none" else "an ordinary male's young"
        if not life.hermaphrodite:
            sexes = f" Of {young}, {share(life.female_fraction)} are female."
        yield _MATING[life.mating] + sexes
    if life.spawning is not None and not life.spawners_must_survive:
        yield "A female can spawn even if she then dies in that season."
    if life.mating_weight != 1.0:
        yield f"A male's relative success in mating is {amounts(life.mating_weight)}."


def _growth(scenario: Model, life: Life) -> str:
    growth = life.growth
    unit = scenario.length.unit
    if growth == "none":
        return "Fish do not grow."
    if isinstance(growth, Normal) and (growth.of, growth.min, growth.max) == ("length", None, None):
        return (
            f"After a step of growth, the mean length in {unit} is {curve_words(scenario, growth.mean, number)}. "
            f"Its standard deviation is {curve_words(scenario, growth.sd, number)}."
        )
    if not isinstance(growth, Walford | VonBertalanffy | VonBertalanffyAge):
        return f"The next length is by {cut(quoted(growth))}."
    toward = f"Fish grow toward {exact(growth.asymptote)} {unit}"
    scatter = f"with a standard deviation of {number(growth.sd)} {unit}"
    if isinstance(growth, VonBertalanffyAge):
        return f"{toward} by age, at a von Bertalanffy k of {exact(growth.k)}, {scatter}."
    each = "Each year" if len(scenario.season) == 1 else "In a season of growth"
    return f"{toward}. {each}, they close {share(growth.rate)} of the gap, {scatter}."


def _crowding(scenario: Model, life: Life) -> Iterator[str]:
    density = life.density
    if density != "none" and density.b:
        if isinstance(density, BevertonHolt):
            form = "Beverton-Holt"
            half = number(1 / density.b)
        else:
            form = "Ricker"
            half = number(np.log(2) / density.b)
        if density.on == "biomass":
            crowd = f"the fish of a node weigh {weighing(scenario, half)}"
        else:
            crowd = f"the females of a node carry the eggs for {half} uncrowded recruits"
            if life.spawners_must_survive:
                crowd += ", counting any females that die in that season before they spawn"
        yield f"Crowding lowers recruitment ({form}). It halves an egg's chance when {crowd}."
    if density != "none" and density.a != 1:
        yield f"Recruitment is also multiplied by {exact(density.a)}."
    if isinstance(life.capacity, Ceiling):
        yield f"A node holds at most {exact(life.capacity.k)} fish."
    elif life.capacity != "none":
        yield f"A node is thinned by {life.capacity.form} mortality, at a capacity of {exact(life.capacity.k)}."


def _overrides(scenario: Model) -> Iterator[str]:
    for override in scenario.override:
        values = []
        for key, value in vars(override).items():
            if value is not None and key not in ("node", "group", "season"):
                values.append(_exception(key, value))
        if values:
            yield f"As an exception{selected_words(scenario, override)}, {listed(values)}."


def _exception(key: str, value: object) -> str:
    if isinstance(value, Patch) and list(patch := dict(value.items)) == ["scale"]:
        return f"{key} is {quoted(patch['scale'])} times the usual"
    return f"{key} is {cut(quoted(value))}"
