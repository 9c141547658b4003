"""The rules of formulas: that their names are known, and that their values are in range."""

from collections.abc import Iterator
from graphlib import CycleError

import numpy as np

from ipmref.resolved import Epoch, all_totals, survey_names
from ipmref.resolved.binding import parameters_in_order
from ipmref.resolved.comparisons import comparisons_of
from ipmref.resolved.demands import all_met, cells_and_seasons, formulas_met
from ipmref.resolved.names import all_formulas, formulas_in, names_behind, names_of_whole_nodes
from ipmref.rules.shared import in_turn, missing_rate, one_for_all_nodes, unknown_names
from ipmref.rules.values import at_probe, law_faults
from ipmref.scenario.base import Array, nearest
from ipmref.scenario.curves import OF_A_FISHERY, Bound, Formula, evaluate, names_of, tree_of
from ipmref.scenario.faults import Fault, Key, key_text
from ipmref.scenario.laws import Law, names_in_law
from ipmref.scenario.limits import HOW, shown
from ipmref.scenario.parameters import BUILT_IN_NAMES, MOST_TOTALS, is_formula_name
from ipmref.scenario.probes import probe
from ipmref.scenario.syntax import FUNCTIONS, parse, pointed, years_since
from ipmref.scenario.tables import CONTROLS, Tables, stockings_by_key
from ipmref.scenario.trees import OF_A_FISH, Extent, Tree, extent, substituted

_OLDEST = 250  # that plus_age can be
_OTHER_NAMES_FOR_Z = ("size", "length", "size_1", "x", "L")

# Names. These can run on salvaged tables, as `spanning` describes.


def name_faults(tables: Tables) -> Iterator[Fault]:
    yield from _totals(tables)
    yield from _surveys(tables)
    yield from _year_effects(tables)
    yield from _overridden_parameters(tables)
    yield from in_turn(_unknown_names(tables), _circles(tables), _sizes(tables), _misplaced(tables))


def _year_effect_names(tables: Tables) -> list[str]:
    table = tables.environment.year_effects
    if table is None:
        return []
    return list(table.values)


def _totals(tables: Tables) -> Iterator[Fault]:
    if len(tables.totals) > MOST_TOTALS:
        yield Fault(("totals",), f"has {len(tables.totals)} entries. Give {MOST_TOTALS} at most.")
    for name, total in tables.totals.items():
        yield from unknown_names(("totals", name, "node"), total.node, tables.nodes, "node")
        if name in tables.parameters:
            yield Fault(("totals", name), "has the name of a parameter. Rename one.")


def _surveys(tables: Tables) -> Iterator[Fault]:
    taken = [*tables.parameters, *tables.totals, *_year_effect_names(tables)]
    for position, survey in enumerate(tables.survey):
        key = ("survey", position, "name")
        if not is_formula_name(survey.name):
            problem = (
                "Start with a letter, go on with letters, digits or _, and avoid built-in names."
            )
            yield Fault(key, f'is "{survey.name}", which a formula cannot name. {problem}')
        elif survey.name in taken:
            yield Fault(key, f'is "{survey.name}", which names something else too. Rename one.')
        taken.append(survey.name)


def _year_effects(tables: Tables) -> Iterator[Fault]:
    table = tables.environment.year_effects
    key = ("environment", "year_effects")
    for name in _year_effect_names(tables):
        if name in tables.parameters or name in tables.totals:
            yield Fault(key, f'has "{name}", which is in [parameters] or [totals] too. Keep one.')
    if table and not table.resample and table.rows < tables.years:
        yield Fault(
            key,
            f"has {table.rows} years, and the run has {tables.years}. "
            "Give a row for each, or draw whole years from them with resample = true.",
        )


def _overridden_parameters(tables: Tables) -> Iterator[Fault]:
    for position, override in enumerate(tables.override):
        for name in override.parameters or ():
            key = ("override", position, "parameters", name)
            if name not in tables.parameters:
                advice = _advice_on(name, list(tables.parameters))
                yield Fault(key, f"is not in [parameters]. {advice}")
            elif override.group and name in names_of_whole_nodes(tables):
                problem = (
                    "is read by a rate of a whole node. Move it to an override without `group`."
                )
                yield Fault(key, problem)


def _unknown_names(tables: Tables) -> Iterator[Fault]:
    known = [
        *tables.parameters,
        *tables.totals,
        *_year_effect_names(tables),
        *survey_names(tables),
        *sorted(BUILT_IN_NAMES),
    ]
    for key, formula in all_formulas(tables):
        for name, place in parse(formula.text).places.items():
            if name not in known:
                yield Fault(
                    key,
                    f'has the unknown name "{name}", at character {place + 1} of its formula. '
                    f"{_advice_on(name, known)}{pointed(formula.text, place)}",
                )


def _advice_on(name: str, known: list[str]) -> str:
    if name in FUNCTIONS:
        return f"It is a function: write {name}(...)."
    if name.startswith("years_since(") and not any(one.startswith("years_since(") for one in known):
        return "It needs a [[survey]] of that name."
    if name in _OTHER_NAMES_FOR_Z:
        return "A fish's length is z."
    if guess := nearest(name, known):
        return f'Did you mean "{guess}"?'
    return "Give its value in [parameters]."


def _circles(tables: Tables) -> Iterator[Fault]:
    try:
        parameters_in_order(tables)
    except CycleError as error:
        circle = error.args[1][::-1]
        problem = f"depends on itself: {' needs '.join(circle)}. Give one of them as a number."
        yield Fault(("parameters", circle[0]), problem)


def _sizes(tables: Tables) -> Iterator[Fault]:
    """Find the first formula that is too large once its parameters are written out."""
    meanings: dict[str, Tree] = {}
    extents: dict[int, Extent] = {}
    for name in parameters_in_order(tables):
        meanings[name] = substituted(tree_of(tables.parameters[name]), meanings)
        if excess := extent(meanings[name], extents).excess:
            yield Fault(("parameters", name), _too_large(excess))
            return
    for key, formula in all_formulas(tables):
        if excess := extent(substituted(formula.tree, meanings)).excess:
            yield Fault(key, _too_large(excess))
            return


def _too_large(excess: str) -> str:
    return f"{excess} when it is written out in full. Simplify it."


def _misplaced(tables: Tables) -> Iterator[Fault]:
    """Find the names that have no value where they are read."""
    totals = set(all_totals(tables))
    for key, formula in all_formulas(tables):
        if key[0] == "parameters":
            continue  # A parameter is judged wherever it is read.
        names = names_behind(tables, [formula], into_totals=False)
        for barred, reason in _barred_at(tables, key, totals):
            for name in sorted(names & barred):
                yield Fault(key, f"depends on {name}, {reason}")
        if "age" in names and tables.plus_age is None:
            problem = f"is missing, and {key_text(key)} depends on age. Give the oldest age class."
            yield Fault(("plus_age",), problem)


def _barred_at(tables: Tables, key: Key, totals: set[str]) -> Iterator[tuple[set[str], str]]:
    table = key[0]
    rate = key[-1]
    if table not in CONTROLS:
        yield set(survey_names(tables)), "and only a control can read a survey. Read a total here."
    elif table not in ("release", "settle") and rate in ("when", *OF_A_FISHERY):
        where = "the selectivity" if table == "harvest" else "the entry's curve"
        yield (
            set(OF_A_FISH),
            f"and it is one value for all the fish of a node. Put that in {where}.",
        )
    if whole := one_for_all_nodes(tables, key):
        yield (
            _of_own_node(tables),
            f"which differs from node to node, and {whole}. Read a total or a survey that lists "
            "its `node`.",
        )
    if table in ("initial", "release") and rate == "maturation":
        yield {"mature"}, "which it decides. Leave that out."
    elif table in ("initial", "release", "settle"):
        yield set(OF_A_FISH), "and there is no fish to read that from here. Leave it out."
    if table == "initial":
        yield totals, "and there are no totals before the initial fish. Leave it out."
    if table == "totals":
        yield totals, "and one total cannot read another. Combine them in the rate's own formula."
    if table in ("life", "override") and rate == "weight":
        yield {"weight", *totals}, "and totals are summed from weights. Leave it out."
    if table in ("life", "override") and "recruit_length" in key:
        yield (
            {"weight", "mature"},
            "and it can read only the mother's z and age. Write it in those.",
        )


def _of_own_node(tables: Tables) -> set[str]:
    names = {name for name, total in all_totals(tables).items() if total.node is None}
    for survey in tables.survey:
        if survey.node is None:
            names.update([survey.name, years_since(survey.name)])
    for override in tables.override:
        if override.node:
            names.update(override.parameters or ())
    for vary in tables.environment.vary:
        if vary.key.startswith("parameters.") and (vary.node or vary.by_node):
            names.add(vary.key.removeprefix("parameters."))
    return names


# Values. These need the resolved rates.


def formula_conflicts(written: Epoch) -> Iterator[Fault]:
    yield from _stocked_laws(written)
    if written.reads.formulas:
        yield from in_turn(_needs(written), _values(written), _masses(written), _ages(written))
    yield from _exclusive_mates(written)


def _stocked_laws(written: Epoch) -> Iterator[Fault]:
    for key, entry in stockings_by_key(written.tables).items():
        law = entry.length
        if isinstance(law, Law) and any(part.of == "increment" for _, part in law.parts):
            yield Fault((*key, "length"), "cannot be of an increment. Leave out `of`.")


def _needs(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    if "mature" in written.reads.names and not any(life.matures for life in written.lives()):
        yield missing_rate("maturation", "a formula that reads mature")
    if "weight" not in written.reads.names:
        return
    for cell, season in cells_and_seasons(written):
        if written.life(*cell).weight is not None:
            continue
        for met in formulas_met(written, cell, tables.season[season]):
            text = met.formula.text
            if text and "weight" in names_behind(tables, [Formula(text=text)], into_totals=False):
                yield missing_rate("weight", "a formula that reads weight or biomass")


def _values(written: Epoch) -> Iterator[Fault]:
    """A formula of length alone is tried over the whole range. The engines watch the others."""
    found: dict[str, Fault] = {}
    tried = set()
    for formula in all_met(written):
        demand = formula.demand
        assert demand
        if excess := extent(formula.tree).excess:
            found.setdefault(demand.subject, Fault(demand.key, _too_large(excess)))
        elif formula not in tried and names_of(formula) <= {"z", *dict(formula.known)}:
            tried.add(formula)
            for fault in _out_of_range(written.tables, formula):
                found.setdefault(demand.subject, fault)
    yield from found.values()


def _out_of_range(tables: Tables, formula: Bound) -> Iterator[Fault]:
    demand = formula.demand
    assert demand
    length = tables.length
    z: Array = np.zeros(1)
    fix = demand.limits.fix
    if "z" in names_of(formula):
        z, _ = probe([formula], length.min, length.max)
        fix += f" at every length from {length.min:g} to {length.max:g}"
    values = evaluate(formula.model_copy(update={"scale": 1.0}), z)
    excess = np.nan_to_num(np.maximum(demand.least - values, values - demand.most), nan=np.inf)
    worst = int(excess.argmax())
    if excess[worst] > 0:
        how = demand.subject.removeprefix(key_text(demand.key)).strip(", ")
        where = at_probe(tables, z, np.zeros(len(z), np.int64), worst)
        said = f"is {shown(float(values[worst]) * demand.scale)}{where}"
        if how:
            said += f", {how}"
        yield Fault(demand.key, f"{said}. {fix}. {HOW}")


def _masses(written: Epoch) -> Iterator[Fault]:
    """Laws of plain numbers are tried as they are written, in `values`."""
    laws = [stocking.length for stocking in written.initial()]
    for season in written.tables.season:
        laws += [release.length for release in written.releases(season.name)]
    for law in dict.fromkeys((*laws, *(life.recruit_length for life in written.lives("spawn")))):
        if not isinstance(law, Law) or names_in_law(law):
            continue
        if first := next(formulas_in(law), None):
            within, formula = first
            assert isinstance(formula, Bound)
            assert formula.demand
            yield from law_faults(written.tables, formula.demand.key[: -len(within)], law)


def _ages(written: Epoch) -> Iterator[Fault]:
    """Ages stop at plus_age, so no fish would ever pass a test of a greater one."""
    plus_age = written.tables.plus_age or 0
    for comparison in comparisons_of(written, "age"):
        holds = comparison.holds(np.arange(_OLDEST + 1))
        # As age == plus_age, it holds for all of them.
        is_of_the_oldest = comparison.threshold == plus_age
        turns = plus_age + np.flatnonzero(holds[plus_age:] != holds[plus_age])
        if len(turns) and not (is_of_the_oldest and comparison.tree.name in ("equal", "unequal")):
            yield Fault(
                comparison.key,
                f"has a test that turns at age {turns[0]}, and all fish over {plus_age} count "
                f"as of that age. Raise plus_age to {turns[0]} or more.",
            )
            return


def _exclusive_mates(written: Epoch) -> Iterator[Fault]:
    """These pick their sires one by one, as if a group's were all alike."""
    if all(isinstance(life.mating_weight, float) for life in written.lives("spawn")):
        return
    for life in written.lives("spawn"):
        feature: str | None = None
        if life.mating in ("monogamy", "polyandry"):
            feature = life.mating
        elif life.hermaphrodite:
            feature = "hermaphrodites"
        if feature:
            problem = (
                f"cannot be a curve or a formula with {feature}. Give a number for each group."
            )
            yield Fault(("life", "mating_weight"), problem)
