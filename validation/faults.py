"""Faults to plant in the IPM from outside. Each is a context in which `ipmref` is wrong."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

import numpy as np

from ipmref import lineages, mating, processes, rates
from ipmref.mesh import LengthMesh
from ipmref.scenario.curves import evaluate
from ipmref.system import System

Fault = AbstractContextManager[Any]


def _around(owner: object, name: str, wrong: Callable[..., Any]) -> Fault:
    """Replace a function by `wrong`, which gets the right one as its first argument."""
    right = getattr(owner, name)
    return patch.object(owner, name, lambda *args, **keys: wrong(right, *args, **keys))


def survival_off_by(share: float) -> Fault:
    return _around(rates, "survival", lambda right, *args: right(*args) * (1 - share))


def recruits_times_mesh_width() -> Fault:
    def wrong(right: Any, system: System, *args: Any) -> Any:
        spawning = right(system, *args)
        return spawning._replace(credited=spawning.credited * system.mesh.width)

    return _around(System, "_spawning", wrong)


def dropped_route() -> Fault:
    def wrong(right: Any, routes: Any, *args: Any) -> Any:
        return right([r for r in routes if (r.move.origin, r.to) != ("Pool 2", "Pool 4")], *args)

    return _around(rates, "departures", wrong)


def transposed_kernel() -> Fault:
    return _around(LengthMesh, "growth_kernel", lambda right, *args: right(*args).T)


def growth_before_survival() -> Fault:
    def wrong(fish: Any, biology: Any, controls: Any, recruitment: Any) -> Any:
        fish = processes.move(fish, controls)
        recruits = processes.spawn(fish, biology.spawning, recruitment) if biology.spawning else 0
        fish = processes.survive(processes.grow(fish, biology), biology) + recruits
        return processes.release(processes.harvest(fish, controls), controls)

    return patch.object(processes, "run_season", wrong)


def edges_for_midpoints() -> Fault:
    """The vital rates are read at each cell's lower edge."""

    def wrong(right: Any, system: System, rate: Any, season: str) -> Any:
        half = system.mesh.width / 2
        return right(
            system,
            lambda life, group, fish: rate(life, group, fish._replace(z=fish.z - half)),
            season,
        )

    return _around(System, "_rate", wrong)


def harvest_a_year_late() -> Fault:
    return _around(
        rates, "escapement", lambda right, harvests, year, z: right(harvests, year - 1, z)
    )


def yy_males_sire_daughters() -> Fault:
    def wrong(right: Any, mother: str, sire: str, fraction: float) -> Any:
        return right(mother, "male", 0.05) if sire == "yy_male" else right(mother, sire, fraction)

    return _around(mating, "offspring", wrong)


def barrier_ignored() -> Fault:
    def wrong(right: Any, routes: Any, *args: Any) -> Any:
        return right([route._replace(barriers=()) for route in routes], *args)

    return _around(rates, "departures", wrong)


def dead_females_spawn() -> Fault:
    def wrong(right: Any, *args: Any) -> Any:
        spawning = right(*args)
        return spawning._replace(credited=spawning.chance * spawning.brood)

    return _around(System, "_spawning", wrong)


def growth_spread_off() -> Fault:
    """The sd is 5% too large, which hardly moves the counts."""

    def wrong(right: Any, mesh: LengthMesh, mean: Any, sd: float) -> Any:
        return right(mesh, mean, 1.05 * sd)

    return _around(LengthMesh, "growth_kernel", wrong)


def asymptote_off() -> Fault:
    return _around(
        rates,
        "grown",
        lambda right, life, fish: (
            right(life, fish) + 0.01 * life.growth.rate * life.growth.asymptote
        ),
    )


def every_female_spawns_a_little() -> Fault:
    """The chance of spawning scales each brood: the same mean, with too little variance."""

    def wrong(right: Any, season: Any, lineage: Any) -> Any:
        spawning = season.biology.spawning
        even = spawning._replace(chance=np.ones(1), brood=spawning.chance * spawning.brood)
        return right(season._replace(biology=season.biology._replace(spawning=even)), lineage)

    return _around(lineages, "_before", wrong)


def weight_by_the_wrong_length() -> Fault:
    return patch.object(
        rates, "weight", lambda life, group, fish: evaluate(life.weight, fish.z + 1)
    )


def no_recruits_from(first_year: int) -> Fault:
    """The rates are right, and the projection leaves the late recruits out."""

    def wrong(right: Any, system: System, year: int, *args: Any) -> Any:
        seasons = right(system, year, *args)
        if year < first_year:
            return seasons
        return [(biology._replace(spawning=None), controls) for biology, controls in seasons]

    return _around(System, "seasons", wrong)


def arrivals_lost_in(node: int, share: float = 1) -> Fault:
    """The rates are right, and the projection loses this share of the fish that enter a node."""

    def wrong(right: Any, *args: Any) -> Any:
        controls = right(*args)
        arrivals = [
            (origin, to, chance * (1 - share) if to == node else chance)
            for origin, to, chance in controls.arrivals
        ]
        return controls._replace(arrivals=arrivals)

    return _around(System, "_build_controls", wrong)
