"""The program's `popmodel`, which thins a patch after migration and again after the return."""

import math

import numpy as np

from ibmcarp.formats.cdmetapop import rates
from ibmcarp.formats.cdmetapop.cells import Cell
from ibmcarp.formats.cdmetapop.draft import Fish, one_or_more
from ibmcarp.formats.cdmetapop.model import Model
from ibmcarp.formats.cdmetapop.weather import Number
from ibmcarp.formats.cdmetapop.writer import BACK, LEAVING, SEASONS, SETTLING, Writer
from ibmcarp.formats.opener import Entry
from ipmref.scenario import MOST_CLASSES

_ANADROMOUS_CLASSES = 2
_ONE_MATRIX = "the logistic model is imported with one Leslie matrix"


def write_density(writer: Writer, plus_age: int) -> None:
    """It comes last, since it must know which seasons there are."""
    model = writer.model
    match model.population_model:
        case "logistic_out":
            _logistic(writer, "Out", LEAVING)
        case "logistic_back":
            _logistic(writer, "Back", BACK)
        case "N" if model.version == 1:
            _ceiling_without_eggs(writer)
        case "N":
            _mind_ceiling(model)
            _capacity(writer, {"form": "ceiling"}, {}, {})
        case _:
            _packing(writer, plus_age)


def _k(model: Model, fish: Fish) -> Number:
    sd_cell = model.patch(fish.patch, "K StDev", fish.period)
    return Number(float(model.capacity(fish.patch, fish.period)), sd_cell.number(0), sd_cell)


def _capacity(writer: Writer, form: Entry, first: Entry | None, second: Entry) -> None:
    """`first` and `second` are what differs at each thinning. With None, the first is left out."""
    model = writer.model
    draft = writer.draft
    thinning = [SETTLING] if first is None else [LEAVING, SETTLING]
    comment = f"K and popmodel. It acts only in {' and '.join(map(_quoted, thinning))}."
    draft.set("capacity", form, comment)
    draft.set("capacity.k", lambda fish: _k(model, fish).mean)
    writer.weather.vary("K", "life.capacity.k", lambda fish: _k(model, fish))
    own_keys = {SETTLING: second}
    if first is not None:
        own_keys[LEAVING] = first
    for season, own in own_keys.items():
        writer.use(season)
        for key, value in own.items():
            draft.set(f"capacity.{key}", value, season=season)
    others = [season for season in SEASONS if season in writer.seasons and season not in thinning]
    draft.set("capacity", "none", season=one_or_more(others))

    changes = any(
        _k(model, fish).mean != model.capacity(fish.patch, 0) for fish in draft.all_fish()
    )
    timing = model.settings.get("implementcomp")
    if not (timing and timing.text == "Back"):
        return
    if changes:
        draft.set("capacity.k", lambda fish: _k(model, fish).mean, season=LEAVING, years_late=1)
        model.notes.add(
            timing,
            "with Back, a new K reaches the thinning after migration a year late, as in the program.",
        )
    if any(_k(model, fish).sd for fish in draft.all_fish()):
        model.notes.add(
            timing,
            "with Back, the program's thinning after migration has last year's draw of K. Here it "
            "has this year's, which can leave a few percent more fish.",
        )


def _quoted(season: str) -> str:
    return f'"{season}"'


def _packing(writer: Writer, plus_age: int) -> None:
    model = writer.model
    c = model.settings["popmodel_par1"].number(-10, 0)
    form: Entry = {"form": "packing", "version": model.version, "c": c}
    first: Entry = {}
    second: Entry = {}
    if model.by_size:
        form["lengths"] = model.class_lengths(0)
    if model.version == 1:
        first = {"youngest": 1}  # Its eggs are added at the second.
        if not model.by_size:
            form["oldest"] = min(plus_age, MOST_CLASSES - 1)
    elif model.population_model == "anadromy":
        form |= {"oldest": _ANADROMOUS_CLASSES - 1, "older": "stay"}
        if model.by_size:
            form["lengths"] = form["lengths"][:_ANADROMOUS_CLASSES]
            model.notes.add(
                model.settings["popmodel"],
                "fish of ages 0 and 1 are packed, in the first two size classes. With sizecontrol "
                "= Y, the program also copies each older fish that it keeps in those classes, and "
                "kills each younger one beyond them. That is not done here, so the results can "
                "differ greatly.",
            )
    elif not model.by_size:
        form["oldest"] = model.classes - 1
        second = {"older": "die"}
    _capacity(writer, form, first, second)


def _mind_ceiling(model: Model) -> None:
    cell = model.settings.get("implementcomp")
    if cell and cell.text == "Back" and len(model.patches) > 1:
        model.notes.add(
            cell,
            "with popmodel = N, the program thins each patch after migration to the K of the patch "
            "before it, and the first to the sum of all. Here each has its own.",
        )
    for patch, period in model.everywhere():
        if model.capacity(patch, period) == 0 < model.capacity(patch, max(period - 1, 0)):
            text = (
                "with popmodel = N, the program leaves the fish where K falls to 0. Here they die."
            )
            model.notes.add(model.patch(patch, "K"), text)


def _ceiling_without_eggs(writer: Writer) -> None:
    """Version 1 adds its eggs at the second thinning. A `capacity` cannot spare them at the first."""
    model = writer.model
    _mind_ceiling(model)
    k = _k_as_parameter(writer)
    writer.draft.totals["older_fish"] = {"sum": "age > 0"}
    survival = f"ifelse(age > 0 & older_fish > {k}, {k} / older_fish, 1)"
    comment = "a ceiling of K on all but the eggs."
    writer.set_in_season("survival", LEAVING, "survive", survival, comment)
    if any(_k(model, fish).sd for fish in writer.draft.all_fish()):  # Both need the same draw.
        survival = f"ifelse(N > {k}, {k} / N, 1)"
        writer.set_in_season("survival", SETTLING, "survive", survival, "a ceiling of K.")
    else:
        _capacity(writer, {"form": "ceiling"}, None, {})


def _k_as_parameter(writer: Writer) -> str:
    model = writer.model
    comment = "K, of PatchVars."
    k = writer.weather.value(
        "K", lambda fish: _k(model, fish), comment, (0, None), always_named=True
    )
    return rates.text(k)


def _logistic(writer: Writer, when: str, season: str) -> None:
    """A patch keeps, of each age, what a Leslie matrix gives times exp(-r N / K).

    r is the log of that matrix's eigenvalue, and N leaves out the young of the year.
    """
    model = writer.model
    draft = writer.draft
    mortality = f"Age Mortality {when}"
    columns = ("Fecundity Leslie", "Fecundity Leslie StDev", mortality, f"{mortality} StDev")
    writer.require_alike(lambda fish: _leslie(model, mortality, fish.patch), columns, _ONE_MATRIX)
    fecundities, survivals = _leslie(model, mortality, 0)
    matrix = np.diag(survivals, -1)
    matrix[0] = fecundities
    eigenvalue = np.abs(np.linalg.eigvals(matrix)).max()
    if eigenvalue == 0:
        model.column(0, columns[0])[0].fail("the Leslie matrix gives no young. Give some")

    draft.set("parameters.r", rates.tidy(math.log(eigenvalue)), "The Leslie matrix's log lambda.")
    k = _k_as_parameter(writer)
    draft.totals["older_fish"] = {"sum": "age > 0"}
    draft.totals["young"] = {"sum": "age == 0"}
    draft.totals["leslie_young"] = {"sum": rates.curve(rates.by_age([0.0, *fecundities]))}
    uncrowded = rates.by_age(["leslie_young / pmax(young, 1)", *survivals, 0.0])
    crowding = f"exp(pmin(-r * older_fish / {k}, 50))"
    survival = f"ifelse({k} > 0, pmin({crowding} * {rates.term(uncrowded)}, 1), 0)"
    comment = f"the logistic model, from Fecundity Leslie and {mortality}."
    writer.set_in_season("survival", season, "survive", survival, comment)
    model.notes.add(
        model.settings["popmodel"],
        f"this takes the place of all Mortality {when} but that by age, as in the program.",
    )


def _leslie(model: Model, mortality: str, patch: int) -> tuple[list[float], list[float]]:
    """Return each class's fecundity, and the survival of each but the last."""
    for column in ("Fecundity Leslie StDev", f"{mortality} StDev"):
        for cell in model.column(patch, column):
            if any(part.number() for part in cell.split("~")):
                cell.refuse("a Leslie matrix that varies", "Give 0")
    fecundities = [cell.number(0) for cell in model.column(patch, "Fecundity Leslie")]
    return fecundities, [1 - _for_both(cell) for cell in model.column(patch, mortality)[:-1]]


def _for_both(cell: Cell) -> float:
    first, *others = (part.number(0, 1) for part in cell.split("~"))
    if any(other != first for other in others):
        cell.refuse("a Leslie matrix for each sex", "Give one value")
    return first
