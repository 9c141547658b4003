"""A cell is one group of fish, in one node and season. Each has vital rates of its own."""

from typing import Any, NamedTuple, TypeVar

from ipmref.scenario.base import Patch
from ipmref.scenario.controls import Release, Stocking
from ipmref.scenario.curves import CURVE_KEYS, with_form
from ipmref.scenario.growth import law_of_growth
from ipmref.scenario.laws import Law
from ipmref.scenario.tables import Life, Override

L = TypeVar("L", bound=Life)
Selection = tuple[str, ...] | None  # None selects all


class Cell(NamedTuple):
    node: str
    group: str
    season: str

    def is_among(self, nodes: Selection, groups: Selection, seasons: Selection) -> bool:
        return (
            selects(nodes, self.node)
            and selects(groups, self.group)
            and selects(seasons, self.season)
        )


class Rates(Life):
    """The vital rates of one cell."""

    catastrophe_survival: float = 1.0  # the factor on survival from the year's catastrophes

    @property
    def growth_law(self) -> Law:
        return law_of_growth(self.growth, self.temperature, self.growing_days)


def selects(selection: Selection, name: str) -> bool:
    return selection is None or name in selection


def is_wild(stocking: Stocking) -> bool:
    """Initial females and males are taken to be wild-born, and no other stocked fish."""
    return not isinstance(stocking, Release) and stocking.group in ("female", "male")


def patchable(life: Life, override: Override, key: str) -> Any:
    """Return the value that an override's partial table lands on. A plain number can be scaled."""
    earlier = getattr(life, key)
    patch: Patch = getattr(override, key)
    if key in CURVE_KEYS and dict(patch.items).keys() == {"scale"}:
        return with_form(earlier)
    return earlier


def overridden(life: L, override: Override, key: str) -> L:
    """Return `life` with one key as the override has it."""
    value = getattr(override, key)
    if value is None:
        return life
    if isinstance(value, Patch):
        value = value.apply(patchable(life, override, key))
    return life.model_copy(update={key: value})
