"""What changes through time, varies by chance, or is drawn."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from ibmcarp.describing.shapes import share
from ibmcarp.describing.values import (
    cut,
    few,
    quoted,
    selected_words,
    years_words,
)
from ibmcarp.words import exact, listed, number
from ipmref import Model
from ipmref.scenario import (
    Beta,
    Catastrophe,
    Series,
    Vary,
    parse_key,
)

_MOST_NAMED = 6
_MOST_KEYS = 8
_LISTS = {key for key, field in Model.model_fields.items() if field.default == ()}


def variation(scenario: Model) -> list[str]:
    """Return what changes through time or varies by chance. It can be the programme's."""
    sentences = few(list(_changes(scenario)), "changes")
    recruitment = scenario.environment.recruitment
    if isinstance(recruitment, Beta):
        sentences.append(
            "Recruitment has good and bad years, by chance. It is multiplied by a factor from 0 to 1, "
            f"which averages {number(recruitment.mean)}."
        )
        if recruitment.autocorrelation:
            sentences[-1] += f" {_autocorrelated(recruitment.autocorrelation)}"
    elif isinstance(recruitment, Series):
        values = recruitment.values[: scenario.years]
        sentences.append(
            f"Recruitment is multiplied by a known factor in each year, from {number(min(values))} to "
            f"{number(max(values))}."
        )
    sentences += few([_vary(scenario, vary) for vary in scenario.environment.vary], "that vary")
    catastrophes = [_catastrophe(scenario, one) for one in scenario.environment.catastrophe]
    sentences += few(list(filter(None, catastrophes)), "catastrophes")
    if effects := scenario.environment.year_effects:
        order = "a row drawn at random" if effects.resample else "the next row"
        names = listed(list(effects.values), _MOST_NAMED)
        sentences.append(f"Each year takes {order} of a table of year effects, for {names}.")
    return sentences


def drawn_keys(scenario: Model) -> list[str]:
    return [key for entry in scenario.uncertain for key in entry.keys]


def drawn_in_any(scenarios: Sequence[Model]) -> tuple[list[str], bool]:
    """Return the keys that any of them draws, and whether each draws them all."""
    by_scenario = [drawn_keys(scenario) for scenario in scenarios]
    keys = list(dict.fromkeys(key for own in by_scenario for key in own))
    return keys, all(set(own) == set(keys) for own in by_scenario)


def doubt(scenarios: Sequence[Model]) -> list[str]:
    """Say what is drawn in one scenario, or in the variants of a sweep."""
    keys, each_draws_all = drawn_in_any(scenarios)
    if not keys:
        return []
    text = (
        f"The values of {listed(keys, _MOST_KEYS)} are uncertain. Each replicate draws its own, "
        "in place of any that is given here."
    )
    if not each_draws_all:
        text += " Not every variant draws them all."
    return [text]


def _changes(scenario: Model) -> Iterator[str]:
    """A later change takes over the years that it shares with one of its key, or of a part of that."""
    for position, change in enumerate(scenario.change):
        years = {year for year in range(scenario.years) if change.acts_in(year)}
        steps = _steps(change.key)
        for later in scenario.change[position + 1 :]:
            later_steps = _steps(later.key)
            if steps[: len(later_steps)] == later_steps:
                years = {year for year in years if not later.acts_in(year)}
        if years:
            value = cut(quoted(change.value))
            yield f"The value of {change.key} is {value} {years_words(scenario, sorted(years))}."


@lru_cache(maxsize=1024)
def _steps(key: str) -> list[str | int]:
    """A list of one entry needs no position, so release.count is release[0].count."""
    steps = list(parse_key(key))
    if len(steps) > 1 and steps[0] in _LISTS and isinstance(steps[1], str):
        steps.insert(1, 0)
    return steps


def _catastrophe(scenario: Model, catastrophe: Catastrophe) -> str:
    effects = []
    if catastrophe.survival != 1:
        each = " in each season" if len(catastrophe.season or scenario.season) > 1 else ""
        effects.append(f"survival{each} to {share(catastrophe.survival)} of the usual")
    if catastrophe.recruitment != 1:
        effects.append(f"the survival of eggs to {share(catastrophe.recruitment)} of the usual")
    if catastrophe.capacity != 1:
        effects.append(f"capacity to {share(catastrophe.capacity)} of the usual")
    if not effects:
        return ""
    text = (
        f"A catastrophe strikes in {share(catastrophe.probability)} of years{selected_words(scenario, catastrophe)}. "
        f"It takes {listed(effects)}."
    )
    if catastrophe.recruitment != 1:
        text += " The eggs die before any crowding, so the recruits can fall by much less."
    if catastrophe.by_node and len(scenario.nodes) > 1:
        text += " It strikes each node independently."
    return text


def _vary(scenario: Model, vary: Vary) -> str:
    if vary.sd is None:
        spread = f"a coefficient of variation of {exact(vary.cv or 0)}"
    else:
        spread = f"a standard deviation of {exact(vary.sd)}"
    text = f"The value of {vary.key} varies from year to year{selected_words(scenario, vary)}, with {spread}."
    if vary.autocorrelation:
        text += f" {_autocorrelated(vary.autocorrelation)}"
    if vary.node_correlation != 1 and len(scenario.nodes) > 1:
        text += f" The correlation between nodes is {exact(vary.node_correlation)}."
    return text


def _autocorrelated(correlation: float) -> str:
    return f"The correlation between one year and the next is {exact(correlation)}."
