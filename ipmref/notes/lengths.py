"""Notes on lengths that the range or the mesh does not hold well."""

from collections.abc import Iterator

import numpy as np

from ipmref.resolved import Epoch
from ipmref.rules.ages import stockings
from ipmref.scenario.base import parts_of
from ipmref.scenario.curves import Step
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.forms import LengthDistribution, Sample, mass_within
from ipmref.scenario.growth import GrowthForm
from ipmref.scenario.tables import Tables

_FAIR_SHARE = 0.05  # of a sample's fish


def _cell_width(tables: Tables) -> float:
    return (tables.length.max - tables.length.min) / tables.mesh.points


def stocked_lengths(written: Epoch, with_ipm: bool) -> Iterator[Fault]:
    length = written.tables.length
    width = _cell_width(written.tables)
    for key, distribution in _distributions(written):
        mass = mass_within(distribution, length.min, length.max)
        if mass < 0.5:
            yield Fault(key, f"has only {100 * mass:.2g}% of its mass in range. Check its unit.")
        if with_ipm and distribution.spread < width / 2:
            yield Fault(key, "is narrower than a cell of the mesh, so the IPM moves it to a point.")


def _distributions(written: Epoch) -> Iterator[tuple[Key, LengthDistribution]]:
    """Yield the length distributions of the stocked fish, and then those of the recruits."""
    for key, stocking in stockings(written.tables):
        if isinstance(stocking.length, LengthDistribution):
            yield (*key, "length"), stocking.length
    for distribution in dict.fromkeys(life.recruit_length for life in written.lives("spawn")):
        if distribution is not None:
            yield ("recruit_length",), distribution


def coarse_mesh(epoch: Epoch) -> Iterator[Fault]:
    width = _cell_width(epoch.tables)
    least_sd = width
    for life in epoch.lives("grow"):
        if isinstance(life.growth, GrowthForm) and life.growth.sd:
            least_sd = min(least_sd, life.growth.sd)
    if least_sd < width:
        unit = epoch.tables.length.unit
        yield Fault(
            ("mesh", "points"),
            f"gives cells {width:.3g} {unit} wide, wider than growth's sd of {least_sd:g}. "
            "The IPM may be far off: add points, and run `ibmcarp check`.",
        )


def splits_measured_fish(tables: Tables, length: float) -> bool:
    """Say whether the mesh puts a fair share of some sample's fish on both sides of a length."""
    width = _cell_width(tables)
    for stocking in tables.initial + tables.release:
        sample = stocking.length
        if isinstance(sample, Sample) and not sample.upper and stocking.count:
            near = np.abs(np.array(sample.lengths) - length) < width / 2
            if np.average(near, weights=sample.counts) >= _FAIR_SHARE:
                return True
    return False


def fish_on_steps(tables: Tables) -> Iterator[Fault]:
    thresholds = {part.threshold for part in parts_of(tables) if isinstance(part, Step)}
    for threshold in sorted(thresholds):
        if splits_measured_fish(tables, threshold):
            yield Fault(
                ("mesh",),
                f"splits stocked fish of about {threshold:g} {tables.length.unit} across a step at that "
                "length. Until they grow, the IPM gives them a part of each rate; the individuals do not.",
            )
