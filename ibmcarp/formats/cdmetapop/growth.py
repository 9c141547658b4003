"""The program's growth, in summer and in winter, and the range of lengths that it needs."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ibmcarp.formats.cdmetapop import rates
from ibmcarp.formats.cdmetapop.draft import Fish
from ibmcarp.formats.cdmetapop.model import LONGEST, MEAN_LENGTH, SD_OF_LENGTH, Model
from ibmcarp.formats.cdmetapop.weather import Number
from ibmcarp.formats.cdmetapop.writer import OUT, SPAWNING, Writer
from ibmcarp.formats.opener import Entry

_DAYS = 365
_HOTTEST = 50  # of version 1's draws
_SDS = 8  # beyond which no length is drawn
# Each parameter's column, and its limits.
_PARAMETERS = {
    "asymptote": ("growth_Loo", 0, LONGEST),
    "k": ("growth_R0", 0, 1e3),
    "t0": ("growth_temp_t0", -1e3, 1),
    "optimum": ("growth_temp_max", 1e-6, 1e3),
    "cv": ("growth_temp_CV", 1e-6, 1e3),
}


def option(model: Model) -> str:
    cell = model.settings["growth_option"]
    known = ("N", "temperature", "vonB", "known")
    if cell.text not in known:
        cell.refuse("a kind of growth", f"Give one of {', '.join(known)}")
    return cell.text


def write_growth(writer: Writer) -> None:
    match option(writer.model):
        case "temperature":
            _by_temperature(writer)
        case "vonB":
            _von_bertalanffy(writer)
        case "known":
            _known(writer)


def _grow(writer: Writer, season: str, mean: str | Callable[[Fish], str], comment: str) -> None:
    def law_of(fish: Fish) -> Entry:
        own = mean if isinstance(mean, str) else mean(fish)
        if season == OUT and writer.model.version == 1:  # Its eggs are added after the winter.
            own = f"ifelse(age == 0, z, {own})"
        return {"form": "normal", "mean": own, "sd": 0}

    writer.set_in_season("growth", season, "grow", law_of, comment)


def _parameter(model: Model, name: str, group: str) -> float:
    column, least, most = _PARAMETERS[name]
    return model.of_sex(model.settings[column], group).number(least, most)


def _set_parameters(writer: Writer, *names: str) -> None:
    for name in names:
        writer.draft.set(
            f"parameters.{name}",
            lambda fish, name=name: _parameter(writer.model, name, fish.group),
            _PARAMETERS[name][0],
        )


def _grows(model: Model, when: str, patch: int, period: int) -> bool:
    return not model.patch(patch, f"GrowthTemperature{when}", period).is_off


def _grows_anywhere(model: Model, when: str) -> bool:
    return any(_grows(model, when, *place) for place in model.everywhere())


def _drawn(model: Model, column: str, least: float, most: float, fish: Fish) -> Number:
    sd_cell = model.patch(fish.patch, f"{column}StDev", fish.period)
    mean = model.patch(fish.patch, column, fish.period).number(least, most)
    return Number(mean, sd_cell.number(0), sd_cell)


def _days(writer: Writer, when: str) -> str:
    model = writer.model

    def number_of(fish: Fish) -> Number:
        if option(model) == "temperature" and not _grows(model, when, fish.patch, fish.period):
            return Number(0.0)
        return _drawn(model, f"GrowDays{when}", 0, _DAYS + 1, fish)

    name = f"days_{when.lower()}"
    comment = f"GrowDays{when}, or 0 where fish do not grow."
    return rates.text(writer.weather.value(name, number_of, comment, (0, _DAYS), always_named=True))


def _temperature(model: Model, when: str, fish: Fish) -> Number:
    if not _grows(model, when, fish.patch, fish.period):
        return Number(0.0)
    return _drawn(model, f"GrowthTemperature{when}", -1e3, 1e3, fish)


def _by_temperature(writer: Writer) -> None:
    model = writer.model
    times = [when for when in ("Back", "Out") if _grows_anywhere(model, when)]
    if times:
        _set_parameters(writer, *_PARAMETERS)
    for when in times:
        temperature = writer.weather.value(
            f"temperature_{when.lower()}",
            partial(_temperature, model, when),
            f"GrowthTemperature{when}",
            (0, _HOTTEST) if model.version == 1 else (None, None),
            always_named=True,
        )
        _days(writer, when)
        writer.draft.set(
            f"parameters.theta_{when.lower()}",
            f"exp(-(({temperature} - optimum) / (cv * optimum))^2 / 2)",
            "The share of the best growth that this temperature allows.",
        )
    for when in times:
        season, age = (SPAWNING, "age") if when == "Back" else (OUT, "(age + 1)")
        comment = f"the gain by temperature {when}."
        _grow(writer, season, f"z + {_gain(writer, when, age)}", comment)


def _gain(writer: Writer, when: str, age: str) -> str:
    """`age` is one more than the program's class. Version 3 has no theta in the last factor."""
    theta = f"theta_{when.lower()}"
    slowing = f"k * {theta}" if writer.model.version == 1 else "k"
    return (
        f"asymptote * (1 - exp(-k * {theta} * ({age} - t0))) * {theta} "
        f"* exp(-{slowing} * {age}) * {_days(writer, when)} / {_DAYS}"
    )


def _von_bertalanffy(writer: Writer) -> None:
    if writer.model.version == 1:
        _set_parameters(writer, "asymptote", "k")
        summer = "age"
        winter = "(age + 1)"
    else:
        _set_parameters(writer, "asymptote", "k", "t0")
        summer = "(age - t0)"
        winter = f"(age + {_days(writer, 'Out')} / {_DAYS} - t0)"
    for season, age in ((SPAWNING, summer), (OUT, winter)):
        _grow(writer, season, f"asymptote * (1 - exp(-k * {age}))", "von Bertalanffy's length.")


def _known(writer: Writer) -> None:
    model = writer.model
    model.notes.add(
        model.settings["growth_option"],
        "known stops the program with an error. Here a fish takes the mean size of its age class "
        "each winter.",
    )
    length_of = partial(_known_length, model)
    writer.note_carried(length_of)
    _grow(writer, OUT, length_of, "the mean size of its age class.")


def _known_length(model: Model, fish: Fish) -> str:
    lengths = [cell.number(0, LONGEST) for cell in model.column(fish.patch, MEAN_LENGTH)]
    return rates.text(rates.by_age(lengths))


def length_after_summer(writer: Writer) -> str:
    """Return the length that a fish had before its last winter, at the end of a year of version 1."""
    model = writer.model
    if option(model) == "vonB":
        return "ifelse(age > 1, asymptote * (1 - exp(-k * (age - 1))), z)"
    if option(model) == "temperature" and _grows_anywhere(model, "Out"):
        return f"z - (age > 1) * {_gain(writer, 'Out', 'age')}"
    return "z"


def spread_of_winter_gains(model: Model) -> float:
    """Return the most by which two patches' winter gains differ, in version 1."""
    if option(model) != "temperature":
        return 0.0
    asymptote, k, t0, optimum, cv = (_parameter(model, name, "female") for name in _PARAMETERS)
    age = np.arange(2, model.classes + 2)
    gains = np.zeros((len(model.patches), len(model.periods), len(age)))
    for patch, period in model.everywhere():
        if _grows(model, "Out", patch, period):
            temperature = model.patch(patch, "GrowthTemperatureOut", period).number()
            days = model.patch(patch, "GrowDaysOut", period).number()
            theta = math.exp(-(((temperature - optimum) / (cv * optimum)) ** 2) / 2)
            in_a_year = asymptote * (1 - np.exp(-k * theta * (age - t0))) * np.exp(-k * theta * age)
            gains[patch, period] = in_a_year * theta * days / _DAYS
    return float(np.ptp(gains, axis=0).max())


def length_range(writer: Writer) -> Entry:
    """The program has no range, so ours ends beyond any length that a fish can reach."""
    model = writer.model
    longest = 1.0
    for patch, period in model.everywhere():
        for row in model.table(patch, period):
            sd = row[SD_OF_LENGTH].number(0, LONGEST)
            longest = max(longest, row[MEAN_LENGTH].number(0, LONGEST) + _SDS * sd)
    groups = writer.draft.groups
    if option(model) == "vonB":
        longest = max(longest, *(_parameter(model, "asymptote", group) for group in groups))
    elif option(model) == "temperature":
        longest += max(_most_gained(model, group) for group in groups)
    return {"unit": "mm", "min": 0, "max": 10 * math.ceil(longest / 10 + 1), "eviction": "clamp"}


def _most_gained(model: Model, group: str) -> float:
    """Return a bound on a life's gains, for two seasons that each last a whole year.

    A season's is under asymptote * theta * exp(-k * theta * age), whose sum is under asymptote / k.
    """
    asymptote = _parameter(model, "asymptote", group)
    k = _parameter(model, "k", group)
    if k == 0:
        return 0.0
    return min(2 * asymptote / k, LONGEST)
