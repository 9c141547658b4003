"""The kinds of curve that `fit` takes, with their columns and their options."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ibmcarp.fitting import growth, rates
from ibmcarp.fitting.design import Design
from ibmcarp.fitting.measurements import Measurements
from ibmcarp.formats.headings import Role
from ibmcarp.formats.roles import AGE, LENGTH, NEXT_LENGTH, RELEASE_LENGTH, WEIGHT

_SURVIVED = Role(
    "survived",
    "survived survival alive survivors n_alive n_survived fate status",
    can_be_percent=True,
)
_SPAWNED = Role(
    "spawned",
    "spawned spawning mature maturity mat n_mature prop_mature maturity_status maturity_stage",
    can_be_percent=True,
)
_EGGS = Role("eggs", "eggs fecundity n_eggs egg_count total_eggs egg_number")
_CROWDING = Role("crowding", "crowding density biomass")
_EFFECT = Role("survival", "survival effect", can_be_percent=True)
_AGE = Role(AGE.name, f"{AGE.headings} days months", AGE.units)  # as for larvae

_LENGTH_OPTIONS = ("unit", "to_unit")


class Kind(NamedTuple):
    design: Callable[[Measurements, str | None], Design]  # from the data and the form
    x: Role
    y: Role
    options: tuple[str, ...]  # those that it takes, beyond the ones for all curves


def curve_kinds(on: str = "biomass") -> dict[str, Kind]:
    """`on` is what crowds the fish, for "density"."""
    return {
        "weight": Kind(rates.weight, LENGTH, WEIGHT, _LENGTH_OPTIONS),
        "length-at-age": Kind(growth.length_at_age, _AGE, LENGTH, (*_LENGTH_OPTIONS, "time_unit")),
        "recaptures": Kind(
            growth.recaptures,
            RELEASE_LENGTH,
            NEXT_LENGTH,
            (*_LENGTH_OPTIONS, "time_unit", "date_order"),
        ),
        "survival": Kind(
            partial(rates.chance, "survival"), LENGTH, _SURVIVED, (*_LENGTH_OPTIONS, "outcomes")
        ),
        "spawning": Kind(
            partial(rates.chance, "spawning"), LENGTH, _SPAWNED, (*_LENGTH_OPTIONS, "outcomes")
        ),
        "eggs": Kind(rates.eggs, LENGTH, _EGGS, _LENGTH_OPTIONS),
        "density": Kind(partial(rates.density, on), _CROWDING, _EFFECT, ("on",)),
    }
