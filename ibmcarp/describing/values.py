"""Curves, laws of length, places and years, as parts of a sentence."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from ibmcarp.describing.names import groups_words
from ibmcarp.describing.shapes import Show, by_age, by_length, share
from ibmcarp.words import exact, listed, spans, stretches
from ipmref import Model, NoExpectation, ScenarioError
from ipmref.errors import FormulaError
from ipmref.internal import States, Unfished, as_first_counted, memory
from ipmref.resolved import parameters_in_order, resolve
from ipmref.scenario import (
    AtAge,
    Bound,
    Catastrophe,
    Curve,
    Formula,
    Law,
    Lognormal,
    Normal,
    Override,
    Sample,
    SingleLaw,
    Timed,
    Tree,
    Uniform,
    Vary,
    names_of,
    plain,
    substituted,
    tree_of,
    value_text,
)

MOST_SENTENCES = 8  # of one kind

_MOST_LETTERS = 120  # of a value that is quoted
_POINTS = 401
_MOST_NAMED = 6  # nodes, or stretches of years
_MOST_AGES = 10


@lru_cache(maxsize=8)
def unfished(scenario: Model) -> Unfished:
    """Return the first year's rates, with formulas at the totals of the initial fish."""
    return Unfished(as_first_counted(resolve(scenario).in_year(0), 0), 0)


@lru_cache(maxsize=8)
def lengths_reached(scenario: Model) -> tuple[float, float]:
    """Return the lengths of nearly all the fish, under the rates of the first year and of the last."""
    resolved = resolve(scenario)
    try:
        with np.errstate(all="ignore"):
            ends = list(unfished(scenario).lengths_reached())
            if len(resolved.spans) > 1:
                last = resolved.spans[-1].first
                later = Unfished(as_first_counted(resolved.in_year(last), last), last)
                ends += later.lengths_reached()
    except (FormulaError, NoExpectation, ScenarioError, memory.TooLarge):
        # The run reports it, if it matters there.
        return scenario.length.min, scenario.length.max
    return min(ends), max(ends)


def quoted(value: object) -> str:
    """Return a value as it is written, for those that have no simpler words."""
    if isinstance(value, Formula):
        text = " ".join(value.text.split())
        if value.scale == 1:
            return f'"{text}"'
        return f'{exact(value.scale)} times "{text}"'
    return value_text(plain(value))


def cut(text: str) -> str:
    if len(text) > _MOST_LETTERS:
        return f"{text[:_MOST_LETTERS]} ..."
    return text


def few(sentences: list[str], what: str) -> list[str]:
    if len(sentences) <= MOST_SENTENCES:
        return sentences
    others = len(sentences) - MOST_SENTENCES + 1
    return [*sentences[: MOST_SENTENCES - 1], f"The scenario has {others:,} more {what}."]


def amount_words(value: float | Formula) -> str:
    if isinstance(value, Formula):
        return quoted(value)
    return exact(value)


def curve_words(scenario: Model, curve: Curve, show: Show = share) -> str:
    """Return such as "30%", or "from 1% at 5 cm to 50% at 180 cm (half-way at 50 cm)"."""
    if isinstance(curve, float):
        return show(curve)
    known = _with_parameters(scenario, curve)
    names = names_of(known)
    if not names <= {"z", "age"} or len(names) > 1:
        return f"by the formula {quoted(curve)}"
    ages = np.arange((resolve(scenario).plus_age or 0) + 1)
    z = np.linspace(*lengths_reached(scenario), _POINTS)
    fish = States(np.zeros(len(ages)), ages) if "age" in names else States(z)
    with np.errstate(all="ignore"):
        values = fish.value(known)
    if not np.isfinite(values).all():
        return f"by the formula {quoted(curve)}"

    if "age" not in names:
        return by_length(lambda z: States(z).value(known), z, scenario.length.unit, show)
    if len(ages) <= _MOST_AGES and np.ptp(values) > 0:
        return f"{listed([show(value) for value in values])} at ages 0 to {ages[-1]} and over"
    return by_age(values, show)


def _with_parameters(scenario: Model, curve: Curve) -> Curve:
    """Put in the values of the parameters, unless they differ from place to place or year to year."""
    if not isinstance(curve, Formula) or scenario.environment.year_effects:
        return curve
    keys = [change.key for change in scenario.change]
    keys += [vary.key for vary in scenario.environment.vary]
    differ_by_year = any("parameters" in key for key in keys)
    if differ_by_year or any(override.parameters for override in scenario.override):
        return curve
    meanings: dict[str, Tree] = {}
    for name in parameters_in_order(scenario):
        meanings[name] = substituted(tree_of(scenario.parameters[name]), meanings)
    return Bound.of(substituted(tree_of(curve), meanings))


def length_words(scenario: Model, law: Law | Sample | AtAge) -> str:
    """Return what follows the name of some fish, such as "of mean length 12 cm (sd 1)"."""
    unit = scenario.length.unit
    if isinstance(law, Sample):
        return f"of measured lengths from {exact(min(law.lengths))} to {exact(max(law.upper or law.lengths))} {unit}"
    if isinstance(law, AtAge):
        return "of the lengths that are given for their ages"
    if not isinstance(law, SingleLaw) or _has_more_than_numbers(law):
        return f"with lengths by {quoted(law)}"
    if isinstance(law, Uniform):
        return f"of {amount_words(law.min)} to {amount_words(law.max)} {unit}"
    if isinstance(law, Lognormal) and law.median is not None:
        return f"of median length {amount_words(law.median)} {unit}"
    assert law.mean is not None
    assert law.sd is not None
    if isinstance(law, Normal) and law.sd == 0:
        return f"of {amount_words(law.mean)} {unit}"
    return f"of mean length {amount_words(law.mean)} {unit} (sd {amount_words(law.sd)})"


def _has_more_than_numbers(law: SingleLaw) -> bool:
    has_bounds = not isinstance(law, Uniform) and (law.min is not None or law.max is not None)
    has_formulas = any(isinstance(value, Formula) for value in vars(law).values())
    return has_bounds or has_formulas or law.of != "length"


def nodes_words(scenario: Model, nodes: Iterable[str] | None, *, each: bool = False) -> str:
    """Return such as " in Pool 3 and Pool 4", or nothing if there is just one node."""
    if len(scenario.nodes) == 1:
        return ""
    names = list(dict.fromkeys(nodes or scenario.nodes))
    if len(names) == len(scenario.nodes):
        return f" in {'each of the' if each else 'all'} {len(names):,} nodes"
    if each and len(names) > 1:
        return f" in each of {listed(names, _MOST_NAMED)}"
    return f" in {listed(names, _MOST_NAMED)}"


def years_words(scenario: Model, years: Sequence[int]) -> str:
    """Return such as "in years 10 to 29", for rising years that count from 0."""
    if len(years) == scenario.years and len(years) > 1:
        return "in every year"
    dated = [scenario.calendar_start + int(year) for year in years]
    if len(stretches(dated)) > _MOST_NAMED:
        return f"in {len(dated):,} of the years from {dated[0]} to {dated[-1]}"
    if scenario.calendar_start:
        _, _, dates = spans(dated).partition(" ")
        return f"in {dates}"
    return f"in {spans(dated)}"


def seasons_words(scenario: Model, seasons: Sequence[str] | None) -> str:
    if len(scenario.season) == 1 or not seasons:
        return ""
    names = list(dict.fromkeys(seasons))
    if len(names) == 1:
        return f", in the season {names[0]}"
    return f", in each of the seasons {listed(names)}"


def timing_words(scenario: Model, entry: Timed, years: Sequence[int]) -> str:
    """Return an entry's years, seasons and condition."""
    text = years_words(scenario, years) + seasons_words(scenario, entry.season)
    if entry.when:
        text += f", but only while {quoted(entry.when)} holds"
    return text


def selected_words(scenario: Model, entry: Override | Catastrophe | Vary) -> str:
    """Return such as " for males in Pool 3", or nothing if an entry is for every fish."""
    text = f" for {groups_words(entry.group)}" if entry.group else ""
    if entry.node:
        text += nodes_words(scenario, entry.node)
    if entry.season and len(scenario.season) > 1:
        text += f" in the season {listed(entry.season)}"
    return text
