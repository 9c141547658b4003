"""Which females spawn, their eggs, and the eggs that live."""

from functools import partial

import numpy as np
from scipy import special, stats

from ibmcarp.formats.cdmetapop import rates
from ibmcarp.formats.cdmetapop.deaths import mortality, multiplies
from ibmcarp.formats.cdmetapop.draft import Fish
from ibmcarp.formats.cdmetapop.maturity import Maturity
from ibmcarp.formats.cdmetapop.model import LONGEST, MEAN_LENGTH, SD_OF_LENGTH, Model
from ibmcarp.formats.cdmetapop.rates import Rate, Value
from ibmcarp.formats.cdmetapop.weather import Number
from ibmcarp.formats.cdmetapop.writer import SPAWNING, Writer
from ibmcarp.words import to_digits
from ipmref.scenario import MOTHERS, Formula, evaluate

_BROODS = {"1": "uniform", "2": "poisson", "3": "constant", "4": "normal"}
_EGGS = "Fecundity Ind"
_MOST_BROODS = 100  # of a female in a year
_NOTICEABLE = 0.03  # a change in the young
_SHARES = (np.arange(200) + 0.5) / 200
_NORMAL_QUANTILES = special.ndtri((np.arange(200_000) + 0.5) / 200_000)


def write_broods(writer: Writer, mating: str) -> None:
    model = writer.model
    draft = writer.draft
    mothers = [group for group in draft.groups if group in MOTHERS]
    writer.use(SPAWNING, "spawn")

    spawning, broods = _frequency(model, mating)
    comment = "From the frequency of eggs. None spawn off the natal grounds."
    draft.set("spawning", partial(_spawning, model, spawning), comment, groups=mothers)
    comment = "From Egg_Mean" if model.by_size else f"From {_EGGS}"
    if broods != 1:
        comment += ", times the mean number of a spawner's broods"
    draft.set(
        "eggs",
        lambda fish: rates.curve(rates.times(broods, _eggs(writer, fish))),
        f"{comment}.",
        groups=mothers,
    )
    draft.set("brood", _brood(writer), "offno")
    draft.set("egg_survival", rates.curve(_egg_survival(writer)), "From the two egg mortalities.")
    _mind_rounding(model)

    column = "Egg_FemalePercent" if model.version == 1 else "Egg_FemaleProb"
    cell = model.settings[column]
    if cell.text == "WrightFisher":
        cell.refuse("equal numbers of each sex", "Give the share of females")
    draft.set("female_fraction", model.percent(cell), column)
    writer.note_carried(partial(_recruit_length, model), SD_OF_LENGTH)
    draft.set("recruit_length", partial(_recruit_length, model), "The size of class 0.")


def _recruit_length(model: Model, fish: Fish) -> object:
    first = model.table(fish.patch)[0]
    mean = first[MEAN_LENGTH].number(0, LONGEST)
    return {"form": "normal", "mean": mean, "sd": first[SD_OF_LENGTH].number(0, LONGEST)}


# Who spawns


def _frequency(model: Model, mating: str) -> tuple[float, Value]:
    """Return the chance that a mature female spawns, and what then multiplies her eggs.

    In version 3 she draws x from a normal law. Below 1 it is her chance. Otherwise she is listed as
    a spawner x times, which is rounded for the initial fish and cut to a whole number later.
    """
    if model.version == 1:
        return model.settings["eggFrequency"].number(0, 1), 1.0
    cell = model.settings["Egg_Freq_Mean"]
    mean = cell.number(0, _MOST_BROODS)
    x = mean + model.settings["Egg_Freq_StDev"].number(0, _MOST_BROODS) * _NORMAL_QUANTILES
    spawns = x.clip(0, 1)
    if not spawns.any():
        return 0.0, 1.0
    factors = []
    for times in (np.rint(x).clip(1), np.floor(x).clip(1)):
        if mating == "random_pairs_one_brood":  # More listings only make her likelier to be drawn.
            times = np.expm1(-times) / np.expm1(-1)
        factors.append(to_digits(np.average(times, weights=spawns), 5))
    first_year, later = factors
    broods: Value = later
    if first_year != later:
        broods = f"ifelse(year == 0, {first_year:g}, {later:g})"
    if broods != 1:
        model.notes.add(
            cell,
            "some females spawn more than once. Here each spawner's eggs are multiplied instead, "
            "which keeps the mean number of young.",
        )
    return to_digits(spawns.mean(), 5), broods


def _spawning(model: Model, chance: float, fish: Fish) -> object:
    if not model.is_natal(fish.patch):
        return 0.0
    if model.version == 1 and Maturity(model, model.table(fish.patch), fish).at_birth():
        return rates.curve(rates.times(chance, "age > 1 | year == 0"))  # Its newborn lay no eggs.
    return chance


# Their eggs


def _form(model: Model) -> str:
    return _BROODS[model.settings["offno"].word(_BROODS)]


def _by_length(model: Model) -> str:
    first = model.settings["Egg_Mean_par1"].number()
    second = model.settings["Egg_Mean_par2"].number()
    formulas = {
        "linear": f"{first:.12g} + {second:.12g} * z",
        "exp": f"{first:.12g} * exp({second:.12g} * z)",
        "pow": f"{first:.12g} * z^{second:.12g}",
    }
    return formulas[model.settings["Egg_Mean_ans"].word(formulas)]


def _eggs(writer: Writer, fish: Fish) -> Rate:
    """Return the mean brood. The program's uniform one runs from 0 up to the number that is given."""
    model = writer.model
    form = _form(model)
    share = 0.5 if form == "uniform" else 1.0
    if model.by_size:
        eggs = _by_length(model)
        if model.version == 1 and form != "poisson":  # It rounds down, a uniform brood twice.
            eggs += " - 1.5" if form == "uniform" else " - 0.5"
        if " - " in eggs or eggs.startswith("-") or "+ -" in eggs:
            eggs = f"pmax({eggs}, 0)"
        return rates.times(share, eggs)

    def numbers_of(fish: Fish) -> list[tuple[float, float]]:
        by_class = [_of_class(model, position, fish) for position in range(model.classes)]
        return [(eggs.mean, eggs.sd) for eggs in by_class]

    writer.note_carried(numbers_of, _EGGS, f"{_EGGS} StDev")
    values: list[Value] = []
    for position, (mean, sd) in enumerate(numbers_of(fish)):
        if sd:
            number_of = partial(_of_class, model, position)
            comment = f"{_EGGS} of class {position}, which is drawn for each patch and year."
            values.append(writer.weather.value(f"eggs_{position}", number_of, comment, (0, None)))
        else:
            values.append(_whole_eggs(model, mean))
    return rates.times(share, rates.by_age(values, before_ageing=True))


def _of_class(model: Model, position: int, fish: Fish) -> Number:
    """Version 3 draws a class's mean each year. A normal brood takes the sd for itself."""
    row = model.table(fish.patch)[position]
    if model.version == 1 or _form(model) == "normal":
        return Number(row[_EGGS].number(0))
    return Number(row[_EGGS].number(0), row[f"{_EGGS} StDev"].number(0))


def _whole_eggs(model: Model, mean: float) -> float:
    match _form(model), model.version:
        case "constant", 3:
            return float(round(mean))
        case "constant", 1:
            return float(int(mean))
        case "uniform", 1:
            return float(max(int(mean) - 1, 0))
        case "normal", 1:
            return max(mean - 0.5, 0.0)
    return mean


def _class_broods(model: Model, patch: int) -> list[float]:
    """Return the number that is given for a female of each class."""
    if not model.by_size:
        return [cell.number(0) for cell in model.column(patch, _EGGS)]
    lengths = np.array([cell.number(0, LONGEST) for cell in model.column(patch, MEAN_LENGTH)])
    return list(evaluate(Formula(text=_by_length(model)), lengths).clip(0, 1e15))


def _brood(writer: Writer) -> object:
    model = writer.model
    if _form(model) != "normal":
        return _form(model)

    def normal(fish: Fish) -> object:
        means = _class_broods(model, fish.patch)
        sds = [cell.number(0) for cell in model.column(fish.patch, f"{_EGGS} StDev")]
        spread = sum(sd for mean, sd in zip(means, sds, strict=True) if mean)
        return {"form": "normal", "cv": to_digits(spread / (sum(means) or 1), 4)}

    text = f"a normal brood has one cv here, from the sum of {_EGGS} StDev over the classes."
    if model.version == 3 or model.by_size:
        text += " The program stops with an error, or gives it no spread."
    model.notes.add(model.settings["offno"], text)
    return normal


# The eggs that live


def _egg_mortality(model: Model, if_off: float, _: Fish) -> Number:
    cells = (model.settings["Egg_Mortality"], model.settings["Egg_Mortality_StDev"])
    return mortality(model, *cells, if_off=if_off)


def _patch_egg_mortality(model: Model, if_off: float, fish: Fish) -> Number:
    cell = model.patch(fish.patch, "Mortality Eggs", fish.period)
    sd_cell = model.patch(fish.patch, "Mortality Eggs StDev", fish.period)
    return mortality(model, cell, sd_cell, if_off=if_off)


def _multiplies_for_eggs(model: Model) -> bool:
    """With Egg_Mortality at N, the two options come to the same."""
    return multiplies(model) and model.version == 3 and not model.settings["Egg_Mortality"].is_off


def _egg_survival(writer: Writer) -> Rate:
    model = writer.model
    if_off = 1.0 if _multiplies_for_eggs(model) else 0.0
    of_patch = writer.weather.value(
        "patch_egg_mortality",
        partial(_patch_egg_mortality, model, if_off),
        "Mortality Eggs, of PatchVars.",
        (0, 1),
    )
    if _multiplies_for_eggs(model):
        _mind_cancelling(writer)
        if of_patch == 0:
            return 1.0
    of_all = writer.weather.value(
        "egg_mortality",
        partial(_egg_mortality, model, if_off),
        "Egg_Mortality, of PopVars.",
        (0, 1),
        is_shared=True,
    )
    if _multiplies_for_eggs(model):
        return rates.complement(rates.times(of_patch, of_all))
    return rates.times(rates.complement(of_patch), rates.complement(of_all))


def _mind_cancelling(writer: Writer) -> None:
    model = writer.model
    for fish in writer.draft.all_fish(["female"]):
        is_0 = _patch_egg_mortality(model, 1.0, fish).is_always_0
        if is_0 and _egg_mortality(model, 1.0, fish).mean:
            model.notes.add(
                model.patch(fish.patch, "Mortality Eggs"),
                "with constMortans = 2, this 0 cancels Egg_Mortality, as in the program. For that "
                "to act, give N.",
            )


def _mind_rounding(model: Model) -> None:
    """The program rounds the survivors of each brood to a whole number, which biases a small one."""
    form = _form(model)
    if form not in ("poisson", "constant"):
        return
    if_off = 1.0 if _multiplies_for_eggs(model) else 0.0
    biases = []
    for patch in filter(model.is_natal, model.patches):
        fish = Fish(patch, "female", 0)
        of_all = _egg_mortality(model, if_off, fish).mean
        of_patch = _patch_egg_mortality(model, if_off, fish).mean
        survival = 1 - of_all * of_patch if if_off else (1 - of_all) * (1 - of_patch)
        means = np.array(_class_broods(model, patch))
        if survival < 1 and survival * means.sum() > 0:
            eggs = np.rint(means)
            if form == "poisson":
                eggs = stats.poisson.ppf(_SHARES[:, None], means.clip(1e-9, 1e6))
            biases.append(np.rint(survival * eggs).sum() / (survival * eggs).sum().clip(1e-9) - 1)
    worst = max(biases, key=abs, default=0)
    if abs(worst) > _NOTICEABLE:
        model.notes.add(
            model.settings["Egg_Mortality"],
            "the program rounds the survivors of each brood to a whole number, which changes the "
            f"young by about {worst:+.0%}. Here each egg has its own chance.",
        )
