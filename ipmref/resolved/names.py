"""Which names a scenario's formulas read, directly or through parameters and totals."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from ipmref.resolved.acting import kept_for_long_tables
from ipmref.scenario.base import SINGLE_VALUES, Named, Part, Patch
from ipmref.scenario.curves import OF_A_FISHERY, Formula
from ipmref.scenario.faults import Key
from ipmref.scenario.parameters import BUILT_IN_TOTALS, Total
from ipmref.scenario.syntax import parse, years_since
from ipmref.scenario.tables import Tables, controls_of
from ipmref.scenario.trees import Tree, names_in

_NOT_RATES = ("parameters", "totals", "change", "distance", "uncertain")
OF_MOVES = ("move", "barrier", "disperse", "homing", "genetics")
_EMPTY = ()
_WORDS = ("form", "on", "of", "older")  # the keys of a form whose text is not a formula


def formulas_in(value: object, key: Key = ()) -> Iterator[tuple[Key, Formula]]:
    """Yield each formula within a value, with its key. Those of partial tables come too."""
    if type(value) in SINGLE_VALUES or value is _EMPTY:
        return
    if isinstance(value, Formula):
        yield key, value
        return
    is_partial = type(value) in (Patch, _Listed)
    for step, inner in _within(value):
        if type(inner) not in SINGLE_VALUES:
            yield from formulas_in(inner, (*key, step))
        elif is_partial and isinstance(inner, str) and step not in _WORDS:
            with suppress(ValueError):  # Its fault is found when the patch is applied.
                parse(inner)
                yield (*key, step), Formula(text=inner)


class _Listed(tuple[object, ...]):
    """A list within a partial table."""


def _within(value: object) -> Iterable[tuple[str | int, object]]:
    if isinstance(value, Part) and value.holds_tables:
        return vars(value).items()
    if isinstance(value, Patch):
        return [(name, _marked(inner)) for name, inner in value.items]
    if isinstance(value, Named):
        return value.items()
    if type(value) is tuple and value and isinstance(value[0], str):
        return ()  # They are names, of which there can be thousands.
    if isinstance(value, tuple):
        return enumerate(value)
    return ()


def _marked(value: object) -> object:
    if isinstance(value, tuple):
        return _Listed(value)
    return value


def formulas_of_rates(tables: Tables) -> Iterator[tuple[Key, Formula]]:
    """Yield the formulas that act on fish. Those of parameters and totals act through them."""
    for table, value in vars(tables).items():
        if table not in _NOT_RATES:
            yield from formulas_in(value, (table,))


def all_formulas(tables: Tables) -> Iterator[tuple[Key, Formula]]:
    yield from formulas_in(tables.parameters, ("parameters",))
    yield from formulas_in(tables.totals, ("totals",))
    yield from formulas_of_rates(tables)


def all_totals(tables: Tables) -> dict[str, Total]:
    return {**BUILT_IN_TOTALS, **tables.totals}


def survey_names(tables: Tables) -> list[str]:
    """Return what formulas can read of the surveys: each one's latest count, and then its `years_since`."""
    names = [survey.name for survey in tables.survey]
    return [*names, *map(years_since, names)]


def names_behind(tables: Tables, formulas: Iterable[Formula], *, into_totals: bool) -> set[str]:
    """Return the names in some formulas, and those in the parameters that they name, and so on."""
    return _names_behind(tables, [formula.tree for formula in formulas], into_totals)


def names_behind_tree(tables: Tables, tree: Tree) -> set[str]:
    return _names_behind(tables, [tree], into_totals=False)


def _names_behind(tables: Tables, waiting: list[Tree], into_totals: bool) -> set[str]:
    totals = all_totals(tables)
    found: set[str] = set()
    while waiting:
        for name in names_in(waiting.pop()) - found:
            found.add(name)
            meaning: object = tables.parameters.get(name)
            if into_totals and name in totals:
                meaning = totals[name].sum
            if isinstance(meaning, Formula):
                waiting.append(meaning.tree)
    return found


@dataclass(frozen=True)
class Reads:
    """What the rates of an epoch depend on, through parameters and totals too."""

    formulas: bool  # whether any rate is one
    names: frozenset[str]
    names_after_start: frozenset[str]  # leaving out those of the initial fish alone
    totals: tuple[str, ...]
    totals_for_moves: bool
    year: bool  # or year effects that come in order
    surveys: tuple[str, ...]  # of `survey_names`

    @property
    def stock(self) -> tuple[str, ...]:
        """The names by which fish depend on each other."""
        return self.totals + self.surveys


@kept_for_long_tables
def _different_formulas(value: object) -> list[Formula]:
    """Return a formula for each different set of names that those within a value read."""
    return list({names_in(formula.tree): formula for _, formula in formulas_in(value)}.values())


def reads_of(tables: Tables) -> Reads:
    formulas = []
    of_moves = []
    after_start = []
    for table, value in vars(tables).items():
        own = [] if table in _NOT_RATES else _different_formulas(value)
        formulas += own
        if table in OF_MOVES:
            of_moves += own
        if table != "initial":
            after_start += own
    names = names_behind(tables, formulas, into_totals=True)
    names_for_moves = names_behind(tables, of_moves, into_totals=False)
    by_year = {"year"}
    effects = tables.environment.year_effects
    if effects and not effects.resample:
        by_year.update(effects.values)
    return Reads(
        formulas=bool(formulas),
        names=frozenset(names),
        names_after_start=frozenset(names_behind(tables, after_start, into_totals=True)),
        totals=tuple(name for name in all_totals(tables) if name in names),
        totals_for_moves=not names_for_moves.isdisjoint(all_totals(tables)),
        year=not names.isdisjoint(by_year),
        surveys=tuple(name for name in survey_names(tables) if name in names),
    )


def rules_that_read_surveys(tables: Tables) -> dict[tuple[str, int], list[int]]:
    """Return the surveys that each control's `when` reads, by its table and position. Sampling is not control."""
    found = {}
    for table, position, entry in controls_of(tables):
        if entry.when and table not in ("survey", "capture"):
            names = names_behind(tables, [entry.when], into_totals=False)
            surveys = []
            for index, survey in enumerate(tables.survey):
                if survey.name in names or years_since(survey.name) in names:
                    surveys.append(index)
            if surveys:
                found[table, position] = surveys
    return found


def names_of_whole_nodes(tables: Tables) -> set[str]:
    """Return the names that are read by rates which cannot differ between the groups of a node."""
    formulas = []
    for key, formula in formulas_of_rates(tables):
        if key[0] == "settle" or "recruit_length" in key or key[-1] in ("when", *OF_A_FISHERY):
            formulas.append(formula)
    return names_behind(tables, formulas, into_totals=False)
