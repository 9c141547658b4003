"""Notes on lengths that the range or the mesh does not hold well."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ipmref.distributions import Component, fixed, mass_within
from ipmref.mesh import LengthMesh
from ipmref.processes.states import States
from ipmref.resolved import Epoch, Rates, resolve
from ipmref.resolved.binding import informed
from ipmref.resolved.comparisons import comparisons_of
from ipmref.rules.ages import stockings
from ipmref.scenario.base import Array, parts_of
from ipmref.scenario.curves import Step
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.forms import Sample
from ipmref.scenario.laws import Law, names_in_law
from ipmref.scenario.tables import Eviction, Tables, stockings_by_key
from ipmref.scenario.trees import OF_A_FISH

_POINTS_TRIED = 43
_LEAK = 0.005  # of the fish of one length
_FAIR_SHARE = 0.05  # of some fish


def _cell_width(tables: Tables) -> float:
    return (tables.length.max - tables.length.min) / tables.mesh.points


def stocked_lengths(written: Epoch, with_ipm: bool) -> Iterator[Fault]:
    length = written.tables.length
    width = _cell_width(written.tables)
    for key, law in _laws(written):
        if names_in_law(law):
            yield from _out_of_range(written, key, law)
            continue
        parts = fixed(law)
        mass = mass_within(parts, length.min, length.max)[0]
        if mass < 0.5:
            yield Fault(key, f"has only {100 * mass:.2g}% of its mass in range. Check its unit.")
        is_normalised = key != ("recruit_length",) or length.recruit_eviction == "truncate"
        is_narrow = any(0 < part.family.sd[0] < width / 2 for part in parts)
        if with_ipm and is_normalised and is_narrow:
            yield Fault(key, "is narrower than a cell of the mesh, so the IPM moves it to a point.")
    for life in _each_growth(written):
        if isinstance(life.growth, Law):  # The named forms have notes of their own.
            yield from _out_of_range(written, ("growth",), life.growth)


def _out_of_range(written: Epoch, key: Key, law: Law) -> Iterator[Fault]:
    """Find a law that is mostly out of range, whatever the length that it reads."""
    known = {"z", "year"} if key[0] == "initial" else {"z"}
    if not names_in_law(law) <= known:
        return
    length = written.tables.length
    mass = mass_within(_on_some_points(written.tables, law), length.min, length.max).max()
    if mass < 0.5:
        yield Fault(key, f"has at most {100 * mass:.2g}% of its mass in range. Check its unit.")


def _laws(written: Epoch) -> Iterator[tuple[Key, Law]]:
    """Yield the laws of length of the stocked fish, and then those of the recruits."""
    for key, stocking in stockings(written.tables):
        if isinstance(stocking.length, Law):
            yield (*key, "length"), stocking.length
    for law in dict.fromkeys(life.recruit_length for life in written.lives("spawn")):
        if law is not None:
            yield ("recruit_length",), law


def coarse_mesh(epoch: Epoch) -> Iterator[Fault]:
    tables = epoch.tables
    width = _cell_width(tables)
    growths = [_on_some_points(tables, life.growth_law) for life in _each_growth(epoch)]
    least_sd = width
    piles_up = False
    for part in chain.from_iterable(growths):
        has_spread = ~part.is_point & (part.share > 0)
        if has_spread.any():
            # A spread can shrink to nothing at an end of the range, where there are few fish.
            least_sd = min(least_sd, float(np.median(part.family.sd[has_spread])))
            piles_up |= _piles_up_at_no_gain(part, _some_points(tables), width)

    by_midpoints = tables.mesh.rule != "cell"
    if least_sd < width:
        yield Fault(
            ("mesh", "points"),
            f"gives cells {width:.3g} {tables.length.unit} wide, wider than growth's sd of "
            f"{least_sd:g}. The IPM may be far off: add points, and run `ibmcarp check`.",
        )
    elif by_midpoints and piles_up:
        yield _on_the_rule(tables, "misses the gains of less than a cell")
    elif by_midpoints:
        yield from _leaks(tables, growths, tables.length.eviction, "growth")

    if by_midpoints and tables.length.recruit_eviction != "truncate":
        laws = dict.fromkeys(life.recruit_length for life in epoch.lives("spawn"))
        recruits = [_on_some_points(tables, law) for law in laws if law]
        yield from _leaks(tables, recruits, tables.length.recruit_eviction, "recruit_length")


def _each_growth(epoch: Epoch) -> list[Rates]:
    """Return a set of rates for each different growth."""
    return list({life.growth: life for life in epoch.lives("grow")}.values())


def _on_some_points(tables: Tables, law: Law) -> list[Component]:
    """Return a law for mature fish of age 1, in year 0 and with every total at 0."""
    unknown = dict.fromkeys(names_in_law(law) - OF_A_FISH, 0.0)
    return States(_some_points(tables), age=1).law(informed(law, unknown))


def _some_points(tables: Tables) -> Array:
    lengths = LengthMesh(tables).lengths
    return lengths[:: math.ceil(len(lengths) / _POINTS_TRIED)]


def _leaks(
    tables: Tables, laws: list[list[Component]], eviction: Eviction, key: str
) -> Iterator[Fault]:
    """Unless it is normalised, width times density can sum to more or less than a law's mass."""
    if eviction == "truncate":
        return
    mesh = LengthMesh(tables)
    for law in laws:
        right = np.ones(1)
        if eviction == "lose":
            right = mass_within(law, mesh.edges[0], mesh.edges[-1])
        gaps = mesh.kernel(law, eviction).sum(axis=0) - right
        worst = gaps[np.abs(gaps).argmax()]
        if abs(worst) > _LEAK:
            verb = "adds" if worst > 0 else "loses"
            yield _on_the_rule(tables, f"{verb} up to {abs(worst):.1%} of the fish in {key}")
            return


def _on_the_rule(tables: Tables, fault: str) -> Fault:
    advice = 'The IPM may be far off: use "cell", and run `ibmcarp check`.'
    return Fault(("mesh", "rule"), f'is "{tables.mesh.rule}", which {fault}. {advice}')


def _piles_up_at_no_gain(part: Component, z: Array, width: float) -> bool:
    """Say whether fish cannot shrink, and often gain less than a cell; or the reverse."""
    none_shrink = np.isneginf(part.log_mass(-np.inf, z))
    none_grow = np.isneginf(part.log_mass(z, np.inf))
    within_a_cell = np.exp(part.log_mass(z - width, z + width))
    piles_up = (none_shrink | none_grow) & ~part.is_point & (within_a_cell > _FAIR_SHARE)
    return bool(piles_up.any())


def splits_measured_fish(tables: Tables, length: float) -> bool:
    """Say whether the mesh puts a fair share of some sample's fish on both sides of a length."""
    width = _cell_width(tables)
    for stocking in stockings_by_key(tables).values():
        sample = stocking.length
        if isinstance(sample, Sample) and not sample.upper and stocking.count:
            near = np.abs(np.array(sample.lengths) - length) < width / 2
            if np.average(near, weights=sample.counts) >= _FAIR_SHARE:
                return True
    return False


def fish_on_steps(tables: Tables) -> Iterator[Fault]:
    thresholds = {part.threshold for part in parts_of(tables) if isinstance(part, Step)}
    for comparison in comparisons_of(resolve(tables).written, "z"):
        if comparison.threshold is not None:
            thresholds.add(comparison.threshold)
    for threshold in sorted(thresholds):
        if splits_measured_fish(tables, threshold):
            yield Fault(
                ("mesh",),
                f"splits stocked fish of about {threshold:g} {tables.length.unit} across a step at that "
                "length. Until they grow, the IPM gives them a part of each rate; the individuals do not.",
            )
